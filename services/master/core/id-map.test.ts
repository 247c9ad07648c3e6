import { IdMap } from './id-map';
import { seededRandom } from './testing/scenario';

test.each([
  ['operation ids', (n: number) => n],
  ['versions', (n: number) => 1.8e15 + n],
  ['ids that differ only above 32 bits', (n: number) => n * 2 ** 32],
])('agrees with a Map on %s as it grows and empties', (_, idOf) => {
  const random = seededRandom(1);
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
