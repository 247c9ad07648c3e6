import { noCounters, type Counters } from '../core/stats/counters';
import { History, KEPT_SAMPLES } from './history';

function after(seconds: number, change: (counters: Counters, second: number) => void): History {
  const history = new History();
  for (let second = 0; second <= seconds; second++) {
    const counters = noCounters();
    change(counters, second);
    history.record(second * 1000, counters);
  }
  return history;
}

test('counters become rates, in which a miss is no failure', () => {
  const { newest } = after(8, ({ clients, transportBytes }, second) => {
    Object.assign(clients.get.outcomes, { OK: 90 * second, NOT_FOUND: 10 * second });
    clients.del.outcomes.TIMEOUT = 3 * second;
    transportBytes.client.tcp = 1000 * second;
    transportBytes.provider.tcp = 24 * second;
  });
  expect(newest?.operations).toEqual({ get: 100, put: 0, other: 3, failed: 3 });
  expect(newest?.failureCodes).toEqual(['TIMEOUT']);
  expect(newest?.bytes).toMatchObject({ tcp: 1024, shm: 0 });
});

test('percentiles are of the last few seconds alone', () => {
  const { newest } = after(8, ({ clients: { get } }, second) => {
    get.latency[20] = second > 0 ? 1_000_000 : 0;
    get.latency[3] = 98 * second;
    get.latency[6] = 2 * second;
  });
  expect(newest?.latencyUs).toEqual({ get: { p50: 96.653, p99: 768 }, put: null });
});

test('only so many samples are kept, and a page can ask for the new ones', () => {
  const history = after(KEPT_SAMPLES + 10, () => {});
  expect(history.after(0)).toHaveLength(KEPT_SAMPLES);
  expect(history.after(KEPT_SAMPLES + 8).map(({ atMs }) => atMs)).toEqual([909_000, 910_000]);
});
