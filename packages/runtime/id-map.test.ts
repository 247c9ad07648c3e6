import fc from 'fast-check';
import { IdMap } from './id-map';

test.each([
  ['operation ids', (n: number) => n],
  ['versions', (n: number) => 1.8e15 + n],
  ['ids that differ only above 32 bits', (n: number) => n * 2 ** 32],
])('agrees with a Map on %s as it grows and empties', (_, idOf) => {
  const draws = fc.sample(fc.noBias(fc.nat(2 ** 30 - 1)), { seed: 1, numRuns: 96_000 }).values();
  const random = (): number => draws.next().value! / 2 ** 30;
  const [map, model] = [new IdMap<{ step: number }>(), new Map<number, { step: number }>()];
  let disagreements = 0;
  for (const shareOfSets of [0.9, 0.5, 0.005, 0.7]) {
    for (let step = 0; step < 12_000; step++) {
      const id = idOf(Math.floor(random() * 2000));
      if (map.get(id) !== model.get(id) || map.size !== model.size) disagreements++;
      if (random() < shareOfSets) {
        const value = { step };
        map.set(id, value);
        model.set(id, value);
      } else if (map.delete(id) !== model.delete(id)) disagreements++;
    }
    expect([...map.keys().sort()]).toEqual([...model.keys()].sort((a, b) => a - b));
    expect(map.values().filter((value) => ![...model.values()].includes(value))).toEqual([]);
    expect(map.values()).toHaveLength(model.size);
  }
  expect(disagreements).toBe(0);
});

test('holds what a Map would, and lists it by id, even when ids share their low bits', () => {
  const ids = fc
    .tuple(fc.nat(2), fc.constantFrom(0, 2 ** 11, 2 ** 12, 2 ** 32, 2 ** 40))
    .map(([low, high]) => low + high);
  const agrees = fc.property(fc.array(fc.tuple(ids, fc.boolean()), { size: 'medium' }), (steps) => {
    const [table, map] = [new IdMap<number>(), new Map<number, number>()];
    steps.forEach(([id, adds], step) => {
      expect(table.get(id)).toBe(map.get(id));
      if (adds && id > 0 && !map.has(id)) {
        table.set(id, step);
        map.set(id, step);
      } else expect(table.delete(id)).toBe(map.delete(id));
      expect(table.size).toBe(map.size);
    });
    expect(table.entries()).toEqual([...map].sort(([a], [b]) => a - b));
    table.clear();
    expect([table.size, table.entries()]).toEqual([0, []]);
  });
  fc.assert(agrees, { seed: 1, numRuns: 50 });
});
