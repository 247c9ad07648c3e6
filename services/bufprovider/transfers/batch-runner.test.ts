import type { Fault, Transfer, TransferResult } from '../../../packages/engine';
import { systemClock } from '../../../packages/runtime/clock';
import { fromFailure } from '../../../packages/protocol/failures';
import {
  Opcode,
  RequestState,
  Tier,
  type TransferRequest,
} from '../../../packages/protocol/messages';
import { unpackPlan } from '../../../packages/protocol/plan';
import { MiB } from '../../../packages/runtime/sizes';
import { BatchRunner } from './batch-runner';
import type { OwnSegment } from './request-run';

const [DRAM, SSD] = [1, 2];
const settle = () => new Promise(setImmediate);

/** A runner whose transfers end when the test says so. */
function setUp() {
  const transfers: (Transfer & { canceled: boolean; done(result: TransferResult): void })[] = [];
  const segments = new Map<number, OwnSegment>([
    [DRAM, { tier: Tier.TIER_DRAM, medium: { sizeBytes: 8 * MiB, address: 4096n } }],
    [SSD, { tier: Tier.TIER_SSD, medium: { sizeBytes: 8 * MiB } }],
  ]);
  const runner = new BatchRunner({
    engine: {
      submit: (transfer, done) => transfers.push({ ...transfer, canceled: false, done }) - 1,
      cancel: (id) => void (transfers[id].canceled = true),
    },
    clock: { ...systemClock, after: () => () => undefined },
    allocate: (bytes) => Buffer.alloc(bytes),
    segmentOf: (id) => segments.get(id),
  });
  runner.beginLease(Buffer.from('one'));
  const end = (id: number, state: TransferResult['state'], ...faults: Fault[]) => {
    transfers[id].done({ state, faults });
    return settle();
  };
  const outcome = async (id: number) => (await runner.status(id, 0)).requests[0];
  return { runner, transfers, segments, end, outcome };
}

const copy = (sourceSegmentId: number, sourceOffset = 0): TransferRequest => ({
  opcode: Opcode.OPCODE_READ,
  sourceSegmentId,
  sourceOffset,
  targetSegmentId: 0,
  targetOffset: 0,
  length: MiB,
  planned: { plan: Buffer.alloc(0), checksums: Buffer.alloc(0), start: 0 },
});

const fault = (cause: Fault['cause'], message = 'failed'): Fault => ({
  cause,
  message,
  segmentId: 9,
  targetOffset: 0,
  connectionId: 0,
});

test('a fence waits for the engine, drops what has not begun, and refuses late batches', async () => {
  const { runner, transfers, end } = setUp();
  runner.start(5, Array<TransferRequest>(100).fill(copy(DRAM)));
  const begun = transfers.length;
  expect(begun).toBeLessThan(100);
  const cutOff = jest.fn();
  void runner.fence(6).then(cutOff);
  expect(transfers.every(({ canceled }) => canceled)).toBe(true);
  for (let id = 1; id < begun; id++) await end(id, 'CANCELED');
  expect(cutOff).not.toHaveBeenCalled();
  await end(0, 'CANCELED');
  expect(cutOff).toHaveBeenCalled();
  expect(transfers).toHaveLength(begun);
  expect(await runner.status(5, 0)).toMatchObject({
    done: true,
    requests: Array<object>(100).fill({ state: RequestState.REQUEST_STATE_CANCELED }),
  });

  runner.beginLease(Buffer.from('one'));
  expect(() => runner.start(6, [copy(DRAM)])).toThrow(/too late/);
  runner.beginLease(Buffer.from('two'));
  runner.start(5, [copy(DRAM)]);
  expect(transfers).toHaveLength(begun + 1);
});

test('an id runs once, even when its status has been forgotten', async () => {
  const { runner, transfers, end } = setUp();
  runner.start(1, [copy(DRAM, MiB)]);
  runner.start(1, [copy(DRAM, MiB)]);
  expect(transfers).toMatchObject([{ buffers: [{ address: 4096n + BigInt(MiB), length: MiB }] }]);
  await end(0, 'COMPLETE');
  for (let id = 2; id < 5000; id++) runner.start(id, [copy(404)]);
  await settle();
  await expect(runner.status(1, 0)).rejects.toMatchObject({ code: 'NOT_FOUND' });
  expect(() => runner.start(1, [copy(DRAM)])).toThrow(/too late/);
});

test('a range outside the segment, or an unplanned one in managed space, moves nothing', async () => {
  const { runner, transfers } = setUp();
  runner.start(1, [copy(DRAM, 7 * MiB + 1), { ...copy(DRAM), planned: undefined }]);
  const invalid = { state: RequestState.REQUEST_STATE_INVALID };
  expect((await runner.status(1, 1000)).requests).toMatchObject([invalid, invalid]);
  expect(transfers).toEqual([]);
});

test('a copy to SSD is written after it is verified, and a full disk is not damage', async () => {
  const { runner, transfers, end, outcome } = setUp();
  runner.start(1, [copy(SSD, 2 * MiB)]);
  expect(transfers).toHaveLength(1);
  await end(0, 'COMPLETE');
  expect(transfers[1].buffers[0]).toBe(transfers[0].buffers[0]);
  expect(unpackPlan(Buffer.from(transfers[1].plan))).toMatchObject([
    { segmentId: SSD, targetOffset: 2 * MiB, length: MiB },
  ]);
  await end(1, 'FAILED', fault('io', 'No space left on device'));
  const { failure, damage } = await outcome(1);
  expect([fromFailure(failure!).code, damage]).toEqual(['FULL', []]);
});

test.each([
  ['CORRUPT', [fault('corrupt')]],
  ['UNAVAILABLE', [fault('corrupt'), fault('stalled')]],
])('a failed check is %s, and names the damaged copy', async (code, faults) => {
  const { runner, end, outcome } = setUp();
  runner.start(1, [copy(0)]);
  await end(0, 'FAILED', ...faults);
  const { failure, damage } = await outcome(1);
  expect(fromFailure(failure!).code).toBe(code);
  expect(damage).toEqual([{ segmentId: 9, offset: 0, unreadable: false }]);
});

test('a segment is released once its own requests have ended, and others go on', async () => {
  const { runner, transfers, segments, end } = setUp();
  runner.start(1, [copy(SSD), copy(DRAM)]);
  segments.delete(SSD);
  const released = jest.fn();
  void runner.release(SSD).then(released);
  await settle();
  expect(released).not.toHaveBeenCalled();
  await end(0, 'COMPLETE');
  expect(released).toHaveBeenCalled();
  expect(transfers.map(({ canceled }) => canceled)).toEqual([true, false]);
});
