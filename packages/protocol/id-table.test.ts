import fc from 'fast-check';
import { IdTable } from './id-table';

test('it holds what a Map would, even when ids share a slot or pass 32 bits', () => {
  const ids = fc
    .tuple(fc.nat(2), fc.constantFrom(0, 2 ** 11, 2 ** 12, 2 ** 32, 2 ** 40))
    .map(([low, high]) => low + high);
  const agrees = fc.property(fc.array(fc.tuple(ids, fc.boolean()), { size: 'medium' }), (steps) => {
    const [table, map] = [new IdTable<number>(), new Map<number, number>()];
    steps.forEach(([id, adds], step) => {
      expect(table.get(id)).toBe(map.get(id));
      if (adds && id > 0 && !map.has(id)) {
        table.add(id, step);
        map.set(id, step);
      } else expect(table.delete(id)).toBe(map.delete(id));
      expect(table.size).toBe(map.size);
    });
    expect(table.entries()).toEqual([...map].sort(([a], [b]) => a - b));
  });
  fc.assert(agrees, { seed: 1, numRuns: 50 });
});
