import { MAX_OPERATIONS_PER_MESSAGE } from '../limits';
import { Allocate, Commit, Delete, Lookup, NO_BYTES, Result } from '../messages';
import { OperationLog } from './operation-log';

const lookup = () => ({ lookup: Lookup.decode(NO_BYTES) });
const del = () => ({ delete: Delete.decode(NO_BYTES) });
const found = (id: number) => ({ ...Result.decode(NO_BYTES), id, version: 9, pin: 9 });
const granted = (id: number) => ({ ...Result.decode(NO_BYTES), id });
const idsTaken = (log: OperationLog) => log.take().operations.map(({ id }) => id);

test('a new stream declares what is held and repeats what is unanswered under the same ids', () => {
  const log = new OperationLog();
  const [read, write, open] = [lookup(), { allocate: Allocate.decode(NO_BYTES) }, del()].map((r) =>
    log.add(r, jest.fn()),
  );
  log.take();
  log.answer(found(read));
  log.answer(granted(write));
  expect(log.declare()).toEqual({ pins: [{ lookupId: read, version: 9 }], allocations: [write] });
  expect([idsTaken(log), log.settledBelow]).toEqual([[open], open]);
});

test('a wait for a flush keeps nothing unsettled, and is released when it is withdrawn', () => {
  const log = new OperationLog();
  const awaitFlush = { key: NO_BYTES, version: 9, urgent: false };
  const waits = [{ awaitFlush }, { sync: { flush: true } }].map((r) => log.add(r, jest.fn()));
  const open = log.add(del(), jest.fn());
  log.take();
  expect(log.settledBelow).toBe(open);
  for (const id of waits) log.withdraw(id);
  expect(log.take().releases).toEqual(waits);
});

test('a commit uses up its allocation', () => {
  const log = new OperationLog();
  const write = log.add({ allocate: Allocate.decode(NO_BYTES) }, jest.fn());
  log.answer(granted(write));
  expect(log.holds(write)).toBe(true);
  log.answer(
    found(log.add({ commit: { ...Commit.decode(NO_BYTES), allocations: [write] } }, jest.fn())),
  );
  expect(log.holds(write)).toBe(false);
});

test('what is withdrawn is never sent again, and a pin that it brings is let go', () => {
  const log = new OperationLog();
  const done = jest.fn();
  const [read, sent] = [log.add(lookup(), done), log.add(del(), done)];
  log.take();
  const unsent = log.add(del(), done);
  for (const id of [read, sent, unsent]) log.withdraw(id);
  log.answer(found(read));
  expect(log.take()).toEqual({ operations: [], releases: [read] });
  log.declare();
  expect([idsTaken(log), log.settledBelow]).toEqual([[], unsent + 1]);
  expect(done).not.toHaveBeenCalled();
});

test('when the lease ends, only changes that were sent fail', () => {
  const log = new OperationLog();
  const failed: number[] = [];
  const done = ({ id }: Result) => void failed.push(id);
  const [read, sent] = [log.add(lookup(), done), log.add(del(), done)];
  log.take();
  const unsent = log.add(del(), done);
  log.declare();
  log.leaseEnded();
  expect([failed, idsTaken(log)]).toEqual([[sent], [read, unsent]]);
});

test('operations past the limit go in a further message', () => {
  const log = new OperationLog();
  for (let n = 0; n <= MAX_OPERATIONS_PER_MESSAGE; n++) log.add(del(), jest.fn());
  expect([idsTaken(log).length, idsTaken(log).length]).toEqual([MAX_OPERATIONS_PER_MESSAGE, 1]);
});

test('an operation that is withdrawn during a reconnect is settled', () => {
  const log = new OperationLog();
  const id = log.add(del(), jest.fn());
  log.take();
  log.declare();
  log.withdraw(id);
  expect([idsTaken(log), log.settledBelow]).toEqual([[], id + 1]);
});
