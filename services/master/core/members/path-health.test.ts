import { PathKind } from '../../../../packages/protocol/messages';
import { VERY_SLOW } from '../../../../packages/protocol/paths';
import { MiB } from '../../../../packages/runtime/sizes';
import { Scenario } from '../testing/scenario';
import { DISK_PROBATION_MS } from './path-health';

function withDisk() {
  const s = new Scenario();
  const provider = s.provider('p', { dramBytes: 0, ssdBytes: 64 * MiB });
  const [segmentId] = provider.segmentIds;
  const fault = { kind: PathKind.PATH_KIND_DISK, segmentId, readable: true, cause: 'no space' };
  const namedAfter = (ms: number): string[] => {
    s.pass(ms);
    return s.stats().providers[0].problems.map(({ path }) => path);
  };
  return { provider, client: s.client(), fault, namedAfter };
}

test.each(['client', 'provider'] as const)(
  "a disk that fails a %s's writes stays named between tries, and is cleared once none fails",
  (who) => {
    const { [who]: writer, fault, namedAfter } = withDisk();
    for (let tries = 0; tries < 3; tries++) {
      writer.send({ paths: { faults: [fault] } });
      expect(namedAfter(1000)).toEqual(['disk']);
      writer.send({ paths: { faults: [] } });
      expect(namedAfter(DISK_PROBATION_MS - 1000)).toEqual(['disk']);
    }
    expect(namedAfter(2000)).toEqual([]);
  },
);

test.each([{ readable: false }, { cause: VERY_SLOW }])(
  'a disk with %j is cleared as soon as a probe passes',
  (trouble) => {
    const { provider, fault, namedAfter } = withDisk();
    provider.send({ paths: { faults: [{ ...fault, ...trouble }] } });
    expect(namedAfter(1000)).toEqual(['disk']);
    provider.send({ paths: { faults: [] } });
    expect(namedAfter(0)).toEqual([]);
  },
);
