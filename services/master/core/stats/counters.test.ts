import { OperationReport } from '../../../../packages/protocol/messages';
import {
  LATENCY_BOUNDS_US,
  OperationMeter,
} from '../../../../packages/protocol/session/operation-meter';
import { noCounters, sumCounters } from './counters';
import { build } from '../testing/fake-member';
import { Scenario } from '../testing/scenario';

const shapeOf = (counters: object): string =>
  JSON.stringify(counters, (_, value: unknown) => (typeof value === 'number' ? 0 : value));

test('a latency counts in the first bucket whose bound it does not pass', () => {
  const meter = new OperationMeter();
  for (const us of [0, ...LATENCY_BOUNDS_US.flatMap((bound) => [bound, bound + 1]), 2 ** 40])
    meter.record('get', 'OK', us / 1000, 0);
  expect(meter.take()?.operations[0].latency).toEqual([...LATENCY_BOUNDS_US.map(() => 2), 2]);
});

test('each report has only what is new', () => {
  const scenario = new Scenario();
  const [client, meter] = [scenario.client(), new OperationMeter()];
  for (const tcp of [10, 25]) {
    meter.record('put', 'FULL', 1, 0);
    client.send({ activity: meter.take({ tcp }) });
  }
  expect(meter.take({ tcp: 25 })).toBeUndefined();
  expect(scenario.core.counters()).toMatchObject({
    clients: { put: { outcomes: { OK: 0, FULL: 2 }, totalUs: 2000 } },
    transportBytes: { client: { tcp: 25 }, provider: { tcp: 0 } },
  });
});

test('nothing that a member reports adds a name, or stops a counter from rising', () => {
  const scenario = new Scenario();
  const huge = Number.MAX_SAFE_INTEGER;
  const operations = [
    {
      operation: '__proto__',
      outcomes: Array<number>(99).fill(1),
      latency: Array<number>(99).fill(1),
    },
    { operation: 'get', outcomes: [huge], latency: [huge], totalUs: huge, bytes: huge },
    { operation: 'get', outcomes: [1] },
  ].map((fields) => build(OperationReport, fields));
  scenario.client().send({ activity: { operations, bytesByTransport: { pigeon: 1, tcp: huge } } });
  const counters = sumCounters(scenario.core.counters());
  expect(shapeOf(counters)).toBe(shapeOf(noCounters()));
  expect(counters).toMatchObject({
    clients: { other: { outcomes: { OK: 1 } }, get: { outcomes: { OK: 1 }, totalUs: 0, bytes: 0 } },
    transportBytes: { client: { tcp: 0 } },
  });
});

test("a reader's report of wrong bytes is a checksum failure, and one of a failed medium is not", () => {
  const scenario = new Scenario();
  const damage = [false, true].map((unreadable) => ({ segmentId: 1, offset: 0, unreadable }));
  scenario.client().report('k', { damage });
  expect(scenario.core.counters().totals.checksumFailures).toBe(1);
});
