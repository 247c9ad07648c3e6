import { PathKind } from '../../../../packages/protocol/messages';
import { holdersIn } from '../../../../packages/protocol/plan';
import { MiB } from '../../../../packages/runtime/sizes';
import { FlushScenario } from '../testing/fake-flush';

test.each(['none', 'lru'] as const)(
  'with --evict %s, a copy behind a slow path is read only if the key is not flushed',
  (evict) => {
    const s = new FlushScenario({ evict });
    s.putFlushed('flushed');
    s.user.put('unflushed', MiB);
    const [segmentId] = s.holder.segmentIds;
    const readsCopy = (key: string): boolean =>
      holdersIn(s.user.lookup(key).plan, 0, MiB).flat().includes(segmentId);
    expect(readsCopy('flushed')).toBe(true);

    const slow = { kind: PathKind.PATH_KIND_DATA, segmentId, readable: true, cause: 'slow' };
    s.user.send({ paths: { faults: [slow] } });
    expect([readsCopy('flushed'), readsCopy('unflushed')]).toEqual([false, true]);
    expect(s.user.lookup('flushed').windowEnd).toBe(MiB);
  },
);
