import { systemClock } from '../../../packages/runtime/clock';
import { TorteError } from '../../../packages/runtime/errors';
import { HostileMessages } from '../../../packages/protocol/testing/hostile-messages';
import { Metadata } from '../core/index/metadata';
import { EAGER, FlushScenario } from '../core/testing/fake-flush';
import { Core } from '../core/core';
import type { JournalRecord } from '../../../packages/protocol/messages';
import { decodeGroup, encodeGroup, fileName, packFileHeader, packFrame } from './frames';
import { recover } from './journal-recovery';
import { emptyDisk, seededRandom } from './testing/journal-run';

const ROUNDS = 40 * Number(process.env.PROPERTY_SEEDS ?? 24);
const [SNAPSHOT, JOURNAL] = [fileName('snapshot', 1), fileName('journal', 1)];

/** The groups that a real Core wrote. */
function history(): JournalRecord[][] {
  const outputs = jest.spyOn(Core.prototype, 'takeOutput');
  const scenario = new FlushScenario();
  for (const key of ['a', 'b', 'c']) scenario.user.put(key, 70_000, EAGER);
  scenario.user.lookup('a');
  scenario.user.del('a');
  scenario.beginFlush('b').prepare();
  scenario.user.beginWrite();
  scenario.user.put('d');
  const groups = outputs.mock.results.map(
    ({ value }) => (value as { records: JournalRecord[] }).records,
  );
  outputs.mockRestore();
  return groups.filter((records) => records.length > 0);
}

function replayed(groups: JournalRecord[][]): Metadata {
  const metadata = new Metadata(1);
  for (const record of decodeGroup(encodeGroup(groups.flat()))) metadata.apply(record);
  return metadata;
}

const contentsOf = (metadata: Metadata): string =>
  Buffer.from(encodeGroup([...metadata.snapshot()].flat())).toString('hex');

const groups = history();
const snapshotted = groups.length - 6;
const PAYLOADS = {
  [SNAPSHOT]: [...replayed(groups.slice(0, snapshotted)).snapshot()].map(encodeGroup),
  [JOURNAL]: groups.slice(snapshotted).map(encodeGroup),
};

function pack(name: string, payloads = PAYLOADS[name]): Buffer {
  const isJournal = name === JOURNAL;
  return Buffer.concat([
    packFileHeader(isJournal ? 'TORTEJNL' : 'TORTESNP', { after: 1, bootId: '' }),
    ...(isJournal ? payloads : [...payloads, Buffer.of()]).map((payload, at) =>
      packFrame(at + (isJournal ? 2 : 1), 1, payload),
    ),
  ]);
}

/** Gives nothing if it is refused as it should be. */
async function recoverWith(name: string, bytes: Buffer): Promise<Metadata | undefined> {
  const disk = emptyDisk(() => 0.9);
  for (const each of [SNAPSHOT, JOURNAL])
    await disk.open(each).append(each === name ? bytes : pack(each));
  const metadata = new Metadata(1);
  try {
    await recover(disk, metadata, systemClock);
    return metadata;
  } catch (error) {
    if (!(error instanceof TorteError)) throw error;
    expect(error.message).toMatch(/is damaged: .* Restore the directory/s);
    return undefined;
  }
}

test('damaged or arbitrary bytes are refused, or give a state that once was', async () => {
  const make = new HostileMessages(seededRandom(1));
  const states = groups.map((_, last) => contentsOf(replayed(groups.slice(0, last + 1))));
  const seen = new Set<boolean>();
  for (let round = 0; round < ROUNDS; round++) {
    const name = make.pick([SNAPSHOT, JOURNAL]);
    const noise = Buffer.concat([pack(name).subarray(0, make.pick([0, 64])), make.bytes(99)]);
    const metadata = await recoverWith(name, make.below(8) ? make.mutate(pack(name)) : noise);
    seen.add(metadata !== undefined);
    if (metadata) expect(states.slice(snapshotted - 1)).toContain(contentsOf(metadata));
  }
  expect(seen.size).toBe(2);
});

test('any records under valid checksums are refused, or give a state that can be saved', async () => {
  const make = new HostileMessages(seededRandom(2));
  const seen = new Set<boolean>();
  for (let round = 0; round < ROUNDS; round++) {
    const name = make.pick([SNAPSHOT, JOURNAL]);
    const at = make.below(PAYLOADS[name].length);
    const payload = make.below(8) ? make.mutate(PAYLOADS[name][at]) : make.bytes(make.below(40));
    const metadata = await recoverWith(name, pack(name, PAYLOADS[name].with(at, payload)));
    seen.add(metadata !== undefined);
    if (!metadata) continue;
    const saved = [...metadata.snapshot()];
    const { index } = replayed(saved);
    for (let slot = 0; slot < metadata.index.slotLimit; slot++) {
      if (!metadata.index.has(slot)) continue;
      const value = index.value(index.find(metadata.index.key(slot)));
      expect(Buffer.compare(value, metadata.index.value(slot))).toBe(0);
    }
  }
  expect(seen.size).toBe(2);
});
