// What a provider said before may arrive after what it has said since.
import { RegisterSegmentRequest, Tier } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { build } from '../testing/fake-member';
import { Scenario } from '../testing/scenario';

const segmentsOf = (s: Scenario) => s.core.stats().providers.flatMap((p) => p.segments);

test('a delayed Hello from before a provider had its segments does not remove them', () => {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 64 * MiB });
  provider.connect();
  provider.connect({ attempt: 1, resume: undefined, segmentUids: [] });
  expect(provider.error?.message).toContain('newer stream');
  expect(segmentsOf(s)).toHaveLength(1);
});

test('a delayed registration adds no segment, and a new process numbers its own afresh', () => {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 64 * MiB });
  const register = (sequence: number) => {
    const fields = { uid: Buffer.alloc(16, sequence), tier: Tier.TIER_SSD, sizeBytes: MiB };
    const { lease } = provider;
    s.core.registerSegment(build(RegisterSegmentRequest, { ...fields, lease, sequence }));
  };
  register(2);
  expect(() => register(1)).toThrow('overtaken');
  expect(segmentsOf(s)).toHaveLength(2);
  provider.restartEmpty();
  expect(() => register(1)).not.toThrow();
});

test.each(['the same', 'a new'])('%s leader drops a disk that its provider gave up', (leader) => {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 64 * MiB });
  const fields = { uid: Buffer.alloc(16, 1), tier: Tier.TIER_SSD, sizeBytes: MiB };
  s.core.registerSegment(build(RegisterSegmentRequest, { ...fields, lease: provider.lease }));
  s.settle();
  if (leader === 'a new') s.failOver();
  expect(segmentsOf(s)).toHaveLength(2);
  provider.connect();
  expect(segmentsOf(s).map(({ id }) => id)).toEqual(provider.segmentIds);
});
