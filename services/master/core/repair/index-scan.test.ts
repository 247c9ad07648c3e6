import { KeyIndex } from '../index/key-index';
import { SlotSet } from '../index/slot-set';
import type { Job, State } from '../state/state';
import { IndexScan } from './index-scan';

test('an object that was evicted after its repair was put off is still handed over', () => {
  const [index, deferred, jobs] = [new KeyIndex(1), new SlotSet(), [] as Job[]];
  const slots = ['evicted', 'kept'].map((key) => index.set(Buffer.from(key), Buffer.of(0)));
  for (const slot of slots) deferred.set(slot, true);
  index.remove(slots[0]);

  const examined: number[] = [];
  const examiner = { deferred, examine: (slot: number) => void examined.push(slot), ended() {} };
  new IndexScan({ metadata: { index }, jobs } as State, examiner).include([]);
  Array.from(jobs[0]);
  expect(examined).toEqual(slots);
});
