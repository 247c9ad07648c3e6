import { systemClock } from '../../../packages/runtime/clock';
import { JournalRecord, MemberRecord } from '../../../packages/protocol/messages';
import { Metadata } from '../core/index/metadata';
import { build } from '../core/testing/fake-member';
import { encodeGroup, fileName, packFileHeader, packFrame } from './frames';
import { recover } from './journal-recovery';
import { emptyDisk } from './testing/journal-run';

const host = 'h'.repeat(2 ** 18);
const GROUPS = Array.from({ length: 12 }, (_, at) =>
  encodeGroup([build(JournalRecord, { member: build(MemberRecord, { id: at + 1, host }) })]),
);

test.each(['snapshot', 'journal'])('the event loop turns while a long %s is read', async (long) => {
  const disk = emptyDisk(() => 0.9);
  const write = (name: string, magic: 'TORTESNP' | 'TORTEJNL', payloads: Uint8Array[]) => {
    const frames = payloads.map((payload, at) => packFrame(at + 1, 0, payload));
    const header = packFileHeader(magic, { after: 0, bootId: '' });
    return disk.open(name).append(Buffer.concat([header, ...frames]));
  };
  if (long === 'snapshot')
    await write(fileName('snapshot', 0), 'TORTESNP', [...GROUPS, Buffer.of()]);
  await write(fileName('journal', 0), 'TORTEJNL', long === 'journal' ? GROUPS : []);

  const metadata = new Metadata(1);
  const appliedAtEachTurn: number[] = [];
  const soon = (action: () => void): void => {
    appliedAtEachTurn.push(metadata.leases.size);
    systemClock.soon(action);
  };
  await recover(disk, metadata, { ...systemClock, soon });
  expect(appliedAtEachTurn).toEqual([4, 8, 12]);
});
