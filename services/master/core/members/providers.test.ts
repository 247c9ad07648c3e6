// What a provider said before may arrive after what it has said since.
import { RegisterSegmentRequest, Tier } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import { build } from '../testing/fake-member';
import { Scenario, UNTIL_LOST_MS } from '../testing/scenario';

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

test('a disk that its provider gave up is dropped once the blocks granted on it are free', () => {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 64 * MiB, ssdBytes: 64 * MiB });
  const writer = s.client();
  writer.put('key', MiB, { dramReplicas: 0, nvmeofReplicas: 1 });
  provider.send({ serving: provider.segmentIds.slice(0, 1) });
  s.pass(UNTIL_LOST_MS);
  expect(segmentsOf(s)).toHaveLength(2);
  writer.put('key', MiB);
  s.pass(1000);
  expect(segmentsOf(s).map(({ id }) => id)).toEqual(provider.segmentIds.slice(0, 1));
});

test('a provider is quiet from when its stream ends, and not from the event before', () => {
  const s = new Scenario({ repairAfterMs: 1000 });
  const provider = s.provider('p');
  s.stall(200);
  provider.disconnect();
  s.pass(1000);
  expect(segmentsOf(s)).toHaveLength(1);
  s.pass(200);
  expect(segmentsOf(s)).toHaveLength(0);
});
