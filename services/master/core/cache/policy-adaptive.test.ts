import type { EvictionPolicy } from './policy';
import { AdaptivePolicy } from './policy-adaptive';
import { KeyHistory } from './policy-history';
import { LruPolicy } from './policy-lru';
import { hitRatio, WORKLOADS, type Requests } from './testing/policy-replay';

const workload = (name: keyof typeof WORKLOADS): Requests => WORKLOADS[name](20_000, 1000);
const gainOverLru = (capacity: number, requests: Requests): number =>
  hitRatio(new AdaptivePolicy(), capacity, requests) -
  hitRatio(new LruPolicy(), capacity, requests);

describe.each([
  ['lru', LruPolicy],
  ['adaptive', AdaptivePolicy],
])('%s', (_, Policy) => {
  const holding = (count: number): EvictionPolicy => {
    const policy: EvictionPolicy = new Policy();
    for (let slot = 0; slot < count; slot++) policy.add(slot, slot, 16_384);
    return policy;
  };

  it('offers each object once, oldest first while it knows no better', () => {
    const policy = holding(5);
    policy.use(0);
    policy.remove(2, 'gone');
    const order = Array.from({ length: 5 }, () => {
      const slot = policy.pick(() => true);
      if (slot >= 0) policy.remove(slot, 'evicted');
      return slot;
    });
    expect(order).toEqual([1, 3, 4, 0, -1]);
  });

  it('passes over objects that are refused', () => {
    expect(holding(100).pick((slot) => slot === 90)).toBe(90);
  });

  it('gives up after a bounded search', () => {
    let asked = 0;
    expect(holding(10_000).pick(() => ++asked < 0)).toBe(-1);
    expect(asked).toBeLessThanOrEqual(1024);
  });
});

describe('adaptive', () => {
  it.each(['zipf', 'scans'] as const)('beats LRU on %s', (name) => {
    expect(gainOverLru(500, workload(name))).toBeGreaterThan(0.03);
  });

  it.each(['loop', 'recency', 'twice'] as const)('keeps up with LRU on %s', (name) => {
    for (const capacity of [750, 1100])
      expect(gainOverLru(capacity, workload(name))).toBeGreaterThan(-0.005);
  });

  it.each([
    ['zipf', 'recency', 750],
    ['loop', 'recency', 250],
    ['zipf', 'loop', 1100],
  ] as const)('keeps up with LRU when %s gives way to %s', (first, second, capacity) => {
    expect(gainOverLru(capacity, [...workload(first), ...workload(second)])).toBeGreaterThan(
      -0.005,
    );
  });

  it('gives up a large object before a slightly older small one', () => {
    const policy = new AdaptivePolicy();
    policy.add(0, 0, 16_384);
    policy.add(1, 1, 16 * 2 ** 20);
    expect(policy.pick(() => true)).toBe(1);
  });
});

it('finds the keys in a history as it grows, and not those deleted', () => {
  const history = new KeyHistory();
  const records = Array.from({ length: 3000 }, (_, at) => at + 1);
  const hashOf = (record: number): number => record * 2_654_435_768;
  for (const record of records) {
    history.label(record, hashOf(record));
    history.insert(record);
  }
  for (const record of records) if (record % 3 === 0) history.delete(record);
  expect(records.map((record) => history.find(hashOf(record)))).toEqual(
    records.map((record) => (record % 3 === 0 ? 0 : record)),
  );
});
