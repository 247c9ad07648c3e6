import { JournalGroup, type JournalRecord } from '../../../packages/protocol/messages';
import { decodeGroup, encodeGroup } from './frames';
import { seededRandom } from './testing/journal-run';

test('groups encode and decode as they do in the generated code', () => {
  const random = seededRandom(1);
  const int = (bits = 53) => Math.floor(random() * 2 ** Math.floor(random() * (bits + 1)));
  const bytes = () => Buffer.from(Array.from({ length: int(8) }, () => int(8)));
  for (let round = 0; round < 200; round++) {
    const connections = round % 3 ? [] : [{ segmentId: int(32), connectionId: int() }];
    const range = { offset: int(), length: int(), dramShardBytes: int(32), ssdShardBytes: int(32) };
    const records: JournalRecord[] = [
      { grant: { memberId: int(), id: int(), blocks: bytes(), ...range, connections } },
      { object: { key: bytes(), value: bytes() } },
      { memberRemoved: int() },
      { outcome: { memberId: int(), operationId: int(), version: int(), settledBelow: int() } },
      { objects: bytes() },
    ];
    const payload = encodeGroup(records);
    expect(payload).toEqual(JournalGroup.encode({ records }).finish());
    expect(decodeGroup(payload)).toEqual(JournalGroup.decode(payload).records);
    expect(() => decodeGroup(payload.subarray(0, -1))).toThrow(/malformed/);
  }
});
