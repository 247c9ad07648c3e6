// One member gets a bounded share of the Master's time, queues and pool.
import {
  MAX_DEFERRED_PER_MEMBER,
  MAX_FLUSH_SYNCS_PER_MEMBER,
} from '../../../../packages/protocol/limits';
import { SessionRequest } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import type { Turn } from '../session';
import { FlushScenario, LAZY } from '../testing/fake-flush';
import { build } from '../testing/fake-member';
import { Scenario } from '../testing/scenario';

const key = Buffer.from('k');

test('a turn that ends within a message leaves the rest, and the leave that follows it', () => {
  const s = new Scenario();
  const client = s.client();
  const operations = [1, 2, 3].map((id) => ({ id, exists: { keys: [key] } }));
  const turn: Turn = {
    isOver: () => true,
    rest: build(SessionRequest, { operations, leave: true }),
  };
  const seen: [number, boolean][] = [];
  for (let { rest } = turn; rest; { rest } = turn) {
    turn.rest = undefined;
    s.core.receive(client.session!, rest, turn);
    s.settle();
    seen.push([client.results.size, client.session !== undefined]);
  }
  expect(seen).toEqual([
    [1, true],
    [2, true],
    [3, false],
  ]);
});

test('a member that waits on too many keys is refused, alone and only until they are answered', () => {
  const s = new Scenario({ backingUrl: 'file:///store', readThrough: true });
  const [greedy, other] = [s.client(), s.client()];
  const exists = { keys: Array<Buffer>(4096).fill(key) };
  s.hold('probe');
  for (let n = 0; n < MAX_DEFERRED_PER_MEMBER / 4096; n++) greedy.begin({ exists });
  expect(greedy.results.size).toBe(0);
  expect(greedy.state(greedy.begin({ exists }))).toBe('UNAVAILABLE');
  const waiting = other.begin({ exists });
  s.resume('probe');
  expect(other.state(waiting)).toBe('COMPLETE');
  expect(greedy.state(greedy.begin({ exists }))).toBe('COMPLETE');
});

test("one member's syncs leave room for another's", () => {
  const s = new FlushScenario();
  s.user.put('k', MiB, LAZY);
  const sync = { flush: true };
  for (let n = 0; n < MAX_FLUSH_SYNCS_PER_MEMBER; n++) s.user.begin({ sync });
  expect(s.user.state(s.user.begin({ sync }))).toBe('UNAVAILABLE');
  const other = s.client();
  const waiting = other.begin({ sync });
  s.pass(200);
  s.runQueue();
  expect(other.state(waiting)).toBe('COMPLETE');
});

describe('uncommitted grants', () => {
  const config = { dramReplicas: 1, nvmeofReplicas: 0, flush: 0 };
  const allocate = (length: number) => ({
    allocate: { offset: 0, length, config, follows: 0, avoid: [], ahead: false },
  });

  test.each([
    ['go, if they are old and large and another finds no room', 32, 5000, 'other', false],
    ['stay while they are young', 32, 1000, 'other', true],
    ['stay if they are a small part of the tier', 16, 5000, 'other', true],
    ['stay if only their own member finds no room', 32, 5000, 'holder', true],
  ] as const)('%s', (_, heldMiB, ageMs, asker, stays) => {
    const s = new Scenario({ writeGraceMs: 4000 });
    s.provider('p', { dramBytes: 64 * MiB });
    const clients = { holder: s.client(), other: s.client() };
    clients.holder.begin(allocate(heldMiB * MiB));
    s.pass(ageMs);
    expect(clients[asker].state(clients[asker].begin(allocate(60 * MiB)))).toBe('FULL');
    s.pass(1500);
    expect(s.usedBytes()).toBe(stays ? heldMiB * MiB : 0);
  });

  test('stay while their put goes on adding parts, and go once it has stalled', () => {
    const s = new Scenario({ writeGraceMs: 4000 });
    s.provider('p', { dramBytes: 128 * MiB });
    const [holder, other] = [s.client(), s.client()];
    const crowd = (): void => {
      expect(other.state(other.begin(allocate(120 * MiB)))).toBe('FULL');
      s.pass(1500);
    };
    for (let part = 0; part < 6; part++) {
      holder.begin({ allocate: { ...allocate(16 * MiB).allocate, offset: part * 16 * MiB } });
      s.pass(1500);
      crowd();
    }
    expect(s.usedBytes()).toBe(96 * MiB);
    s.pass(1500);
    crowd();
    expect(s.usedBytes()).toBe(0);
  });
});
