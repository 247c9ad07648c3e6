import fc from 'fast-check';
import { KiB, MiB } from '../../../../packages/runtime/sizes';
import { hashKey } from './key-hash';
import { KeyIndex } from './key-index';

const EMPTY = Buffer.alloc(0);
const keyOf = (id: number) => Buffer.from(`key/${id}`);
const valueOf = (id: number, bytes: number) => Buffer.alloc(bytes, `${id};`);

function filled(count: number, valueBytes: number): KeyIndex {
  const index = new KeyIndex(1);
  for (let id = 0; id < count; id++) index.set(keyOf(id), valueOf(id, valueBytes));
  return index;
}

function copyOf(index: KeyIndex, maxBytes: number): KeyIndex {
  const copy = new KeyIndex(2 ** 40);
  for (let slot = 0; slot < index.slotLimit;) {
    const { entries, nextSlot } = index.exportEntries(slot, maxBytes);
    copy.importEntries(entries);
    slot = nextSlot;
  }
  return copy;
}

test('behaves as a Map whose keys keep their slots, and so does a copy made by export', () => {
  const keys = [EMPTY, Buffer.from([0]), Buffer.from([0, 0]), Buffer.alloc(1024, 255)];
  for (let id = 0; id < 30; id++) keys.push(keyOf(id));
  const step = fc.record({
    kind: fc.constantFrom('set', 'set', 'remove', 'set from a view'),
    key: fc.constantFrom(...keys),
    source: fc.constantFrom(...keys),
    bytes: fc.oneof(fc.nat(8), fc.nat(600), fc.integer({ min: 16_300, max: 16_400 })),
  });
  const steps = fc.array(step, { maxLength: 300, size: 'max' });
  const property = fc.property(fc.nat(), steps, fc.nat(2000), (seed, script, maxBytes) => {
    const index = new KeyIndex(seed);
    const model = new Map<Buffer, { slot: number; value: Buffer }>();
    script.forEach(({ kind, key, source, bytes }, id) => {
      const known = model.get(key);
      expect(index.find(key)).toBe(known?.slot ?? -1);
      if (kind === 'remove') {
        if (known) index.remove(known.slot);
        model.delete(key);
        return;
      }
      const viewed = kind === 'set from a view' && model.get(source);
      const given = viewed ? index.value(viewed.slot).subarray(bytes % 9) : valueOf(id, bytes);
      const value = Buffer.from(given);
      const slot = index.set(key, given);
      model.set(key, { slot: known?.slot ?? slot, value });
    });
    const copy = copyOf(index, maxBytes);
    expect([index.size, copy.size]).toEqual([model.size, model.size]);
    expect(index.slotLimit).toBeLessThanOrEqual(keys.length);
    for (const [key, { slot, value }] of model) {
      expect(index.key(slot).equals(key)).toBe(true);
      expect(index.value(slot).equals(value)).toBe(true);
      expect(copy.value(copy.find(key)).equals(value)).toBe(true);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('keeps every key while its tables and pages grow and shrink', () => {
  const count = 60_000;
  const index = filled(count, 60);
  const lasts = (id: number) => id % 10 === 0;
  for (let i = 0; i < count; i++) {
    const id = (i * 7919) % count;
    if (!lasts(id)) index.remove(index.find(keyOf(id)));
  }
  const wrong = Array.from({ length: count }, (_, id) => id).filter((id) =>
    lasts(id)
      ? index.find(keyOf(id)) !== id || !index.value(id).equals(valueOf(id, 60))
      : index.find(keyOf(id)) !== -1 || index.has(id),
  );
  expect(wrong).toEqual([]);
  for (let id = count; index.size < count; id++) index.set(keyOf(id), EMPTY);
  expect(index.slotLimit).toBe(count);
});

test('tells apart keys whose hashes are equal under its seed', () => {
  const hash = (seed: number, id: number) => hashKey(seed, keyOf(id), 0, keyOf(id).length);
  const seen = new Map<number, number>();
  let id = 0;
  while (!seen.has(hash(1, id))) seen.set(hash(1, id), id++);
  const twin = seen.get(hash(1, id)) ?? -1;
  expect(hash(2, id)).not.toBe(hash(2, twin));

  const index = new KeyIndex(1);
  const slots = [id, twin].map((each) => index.set(keyOf(each), EMPTY));
  expect(index.size).toBe(2);
  index.remove(slots[0]);
  expect([index.find(keyOf(id)), index.find(keyOf(twin))]).toEqual([-1, slots[1]]);
});

test('gives memory back when values shrink or go, even if a scattered few remain', () => {
  const count = 20_000;
  const index = filled(count, 2000);
  expect(index.arenaBytes).toBeGreaterThan(count * 2000);
  for (let id = 0; id < count; id++) if (id % 50 !== 0) index.set(keyOf(id), valueOf(id, 500));
  expect(index.arenaBytes).toBeLessThan(16 * MiB);
  index.set(keyOf(1), Buffer.alloc(10 * MiB));
  for (let id = 0; id < count; id++) if (id % 50 !== 0) index.remove(id);
  expect(index.arenaBytes).toBeLessThan(6 * MiB);
});

test('matches a prefix against the key alone', () => {
  const index = new KeyIndex(1);
  const slot = index.set(Buffer.from('ab'), Buffer.from('c'));
  const matches = (prefix: string) => index.keyStartsWith(slot, Buffer.from(prefix));
  expect(['', 'a', 'ab', 'abc', 'b'].filter(matches)).toEqual(['', 'a', 'ab']);
});

test('takes the largest value and refuses anything over its limits', () => {
  const index = new KeyIndex(1);
  const tooLarge = Buffer.alloc(128 * MiB + 1, 'xyz');
  const slot = index.set(keyOf(0), tooLarge.subarray(1));
  expect(() => index.set(keyOf(0), tooLarge)).toThrow('too large');
  expect(() => index.set(Buffer.alloc(1025), EMPTY)).toThrow('too large');
  expect(index.value(slot).equals(tooLarge.subarray(1))).toBe(true);
});

test.each([-1, 0, 0.5, 2, NaN])('slot %d holds no key', (slot) => {
  const index = filled(2, 1);
  index.remove(0);
  expect(index.has(slot)).toBe(false);
  expect(() => index.value(slot)).toThrow('holds no key');
  expect(() => index.remove(slot)).toThrow('holds no key');
});

test('exports as many entries as fit, and at least one', () => {
  const index = filled(3, 2);
  const first = Buffer.from('\x05\0\x02\0\0\0key/00;');
  expect(index.exportEntries(0, 1)).toEqual({ entries: first, nextSlot: 1 });
  expect(index.exportEntries(0, 2 * first.length - 1).nextSlot).toBe(1);
  expect(index.exportEntries(0, 2 * first.length).nextSlot).toBe(2);
  expect(index.exportEntries(3, KiB)).toEqual({ entries: EMPTY, nextSlot: 3 });
});

test('an export crosses a long stretch of empty slots in several steps', () => {
  const index = filled(70_000, 0);
  for (let slot = 0; slot < 69_999; slot++) index.remove(slot);
  expect(index.exportEntries(0, MiB).nextSlot).toBeLessThan(69_999);
  expect(copyOf(index, MiB).find(keyOf(69_999))).toBe(0);
});

test('an import overwrites keys that exist', () => {
  const index = filled(2, 5);
  index.importEntries(filled(3, 90).exportEntries(0, KiB).entries);
  expect([0, 1, 2].map((slot) => index.value(slot))).toEqual(
    [0, 1, 2].map((id) => valueOf(id, 90)),
  );
});

test('an import that is cut short or oversized is refused whole', () => {
  const { entries } = filled(2, 4).exportEntries(0, KiB);
  const damaged = [Buffer.concat([entries, Buffer.from([1, 4, 0, 0, 0, 0]), Buffer.alloc(1025)])];
  for (let end = entries.length / 2 + 1; end < entries.length; end++) {
    damaged.push(Buffer.from(entries.subarray(0, end)));
  }
  const index = new KeyIndex(1);
  for (const bytes of damaged) expect(() => index.importEntries(bytes)).toThrow('cut short');
  expect(index.size).toBe(0);
});
