// However much a member held, letting go of it takes many short steps, with requests served between.

import { Allocate, Lookup, type Operation } from '../../../packages/protocol/messages';
import { GiB, KiB } from '../../../packages/runtime/sizes';
import { build, type FakeMember } from './testing/fake-member';
import { Scenario } from './testing/scenario';

const COUNT = 20_000;
const FIRST_ID = 1000;
const CONFIG = { dramReplicas: 1, nvmeofReplicas: 0, flush: 0 };

function repeat(member: FakeMember, request: Omit<Operation, 'id'>): void {
  for (let id = FIRST_ID; id < FIRST_ID + COUNT; id += 500) {
    member.send({
      operations: Array.from({ length: 500 }, (_, n) => ({ id: id + n, ...request })),
    });
  }
}

function start() {
  const s = new Scenario();
  s.provider('p', { dramBytes: GiB });
  return { s, leaver: s.client(), other: s.client() };
}

test('the grants of an ended lease are freed, and return to the pool, a slice at a time', () => {
  const { s, leaver, other } = start();
  repeat(leaver, { allocate: build(Allocate, { length: 16 * KiB, config: CONFIG }) });
  s.hold('work');
  s.hold('journal');
  leaver.send({ leave: true });
  expect(s.hasBlocksInLimbo).toBe(true);
  while (s.core.hasWork) {
    s.core.work();
    expect(s.settle()).toBeLessThan(COUNT / 4);
  }
  expect(s.hasBlocksInLimbo).toBe(false);
  expect(s.usedBytes()).toBe(COUNT * 16 * KiB);

  s.resume('journal');
  expect(s.usedBytes()).toBeLessThan(COUNT * 16 * KiB);
  expect(s.usedBytes()).toBeGreaterThan(0);
  other.put('meanwhile', 16 * KiB);
  s.resume('work');
  expect(s.usedBytes()).toBe(16 * KiB);
});

test('the pins of an ended lease go a slice at a time, and the last frees what they held', () => {
  const { s, leaver, other } = start();
  other.put('k', 16 * KiB);
  repeat(leaver, { lookup: build(Lookup, { key: Buffer.from('k') }) });
  other.put('k', 16 * KiB);
  s.hold('work');
  leaver.send({ leave: true });
  expect(s.usedBytes()).toBe(32 * KiB);
  s.resume('work');
  expect(s.usedBytes()).toBe(16 * KiB);
});
