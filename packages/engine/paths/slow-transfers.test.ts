import { SegmentDescriptor, Tier } from '../../protocol/messages';
import { packPlan } from '../../protocol/plan';
import { systemClock } from '../../runtime/clock';
import { plainTransfer } from '../plain-transfer';
import type { TransferResult } from '../transfer';
import { PathMonitor } from './path-monitor';

let monitor: PathMonitor;
let running: ((result: TransferResult) => void)[];

beforeEach(() => {
  jest.useFakeTimers();
  running = [];
  const unheard = (): void => undefined;
  const crawlingEngine = {
    ...{ setIdentity: unheard, addSegment: unheard, removeSegment: unheard },
    submit: (_: unknown, done: (result: TransferResult) => void) => running.push(done),
    cancel: (id: number) => running[id - 1]({ state: 'CANCELED', faults: [] }),
  };
  monitor = new PathMonitor(crawlingEngine, systemClock, unheard);
  const blank = SegmentDescriptor.decode(Buffer.alloc(0));
  monitor.addSegment({ ...blank, id: 1, tier: Tier.TIER_SSD, sizeBytes: 2 ** 30, provider: 'a' });
});

afterEach(() => {
  monitor.close();
  jest.useRealTimers();
});

function stateAfterTwoSeconds(replannable: boolean): string {
  let state = 'running';
  const read = plainTransfer('READ', Buffer.alloc(1024), 1, 0);
  monitor.submit({ ...read, checksums: Buffer.alloc(4), replannable }, (r) => (state = r.state));
  jest.advanceTimersByTime(2000);
  return state;
}

test('a very slow read of the only copy is waited for', () => {
  expect(stateAfterTwoSeconds(false)).toBe('running');
});

test('one that the backing store might serve is given up, but only once', () => {
  expect([stateAfterTwoSeconds(true), stateAfterTwoSeconds(true)]).toEqual(['FAILED', 'running']);
});

test('a slow write is given up though the other provider has its copy in the other tier', () => {
  const other = { ...SegmentDescriptor.decode(Buffer.alloc(0)), sizeBytes: 2 ** 30, provider: 'b' };
  monitor.addSegment({ ...other, id: 2, tier: Tier.TIER_DRAM });
  monitor.addSegment({ ...other, id: 3, tier: Tier.TIER_SSD });
  const copy = { sourceOffset: 0, targetOffset: 0, length: 1024, rank: 0 };
  const plan = packPlan([1, 2].map((segmentId) => ({ ...copy, segmentId })));
  const write = { ...plainTransfer('WRITE', Buffer.alloc(1024), 1, 0), plan };
  let state = 'running';
  monitor.submit({ ...write, checksums: Buffer.alloc(4) }, (result) => (state = result.state));
  jest.advanceTimersByTime(2000);
  expect(state).toBe('FAILED');
});

test('a read that was being waited for is given up once its path turns out to be unreadable', () => {
  stateAfterTwoSeconds(true);
  let state = 'running';
  const read = { ...plainTransfer('READ', Buffer.alloc(1024), 1, 0), checksums: Buffer.alloc(4) };
  monitor.submit({ ...read, replannable: true }, (result) => (state = result.state));
  jest.advanceTimersByTime(1000);
  expect(state).toBe('running');
  const stalled = { segmentId: 1, targetOffset: 0, connectionId: 0, message: 'stalled' };
  const [, probe] = running;
  probe({ state: 'FAILED', faults: [{ ...stalled, cause: 'stalled' }] });
  jest.advanceTimersByTime(100);
  expect(state).toBe('FAILED');
});
