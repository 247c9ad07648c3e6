import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { KiB, MiB } from '../../../packages/runtime/sizes';
import { unpackObject } from '../core/index/stored-object';
import { FILE_HEADER_BYTES, filesOf, FORMAT_VERSION, FrameReader } from './frames';
import { emptyDisk, JournalRun, objectsAfter, seededRandom } from './testing/journal-run';
import type { MemoryDisk } from './testing/memory-disk';

/** More turns than any snapshot here takes. */
const SETTLE = 150;

async function expectRecovers(disk: MemoryDisk, leastGroups: number): Promise<JournalRun> {
  const run = await JournalRun.open(disk);
  expect(run.groups).toBeGreaterThanOrEqual(leastGroups);
  expect(run.objects).toEqual(objectsAfter(run.groups));
  return run;
}

/** A snapshot, and two journal files with groups in them. */
async function usedDisk(): Promise<{ disk: MemoryDisk; run: JournalRun }> {
  const first = emptyDisk();
  const earlier = await JournalRun.open(first, 600);
  while (filesOf(first.list(), 'snapshot').length === 0) {
    earlier.append();
    await earlier.pass(100, SETTLE);
  }
  earlier.append();
  await earlier.journal.close();
  const disk = first.afterPowerCut();
  const run = await JournalRun.open(disk);
  for (let n = 0; n < 3; n++) run.append();
  expect(filesOf(disk.list(), 'journal')).toHaveLength(2);
  return { disk, run };
}

const dataFiles = (disk: MemoryDisk) => disk.list().filter((name) => /^\w+-\d+$/.test(name));
const newest = (disk: MemoryDisk) => filesOf(disk.list(), 'journal').at(-1)!.name;

describe('a crash', () => {
  test.each([1, 2, 3, 4, 5, 6])('at any step loses nothing promised (seed %i)', async (seed) => {
    const random = seededRandom(seed);
    const seen = new Set<string>();
    let start = { disk: emptyDisk(random), written: 0, synced: 0 };
    // Each life begins with a crash of the one before, so recovery is crashed too.
    for (let life = 0; life < 3; life++) {
      const { disk, ...promised } = start;
      const crashes: (typeof start)[] = [];
      const live: { run?: JournalRun } = {};
      disk.onStep = () => {
        const { run } = live;
        // The group that closes a journal has no changes.
        const [written, synced] = (['written', 'synced'] as const).map((stage) =>
          run ? Math.min(run.groups, run.base + run.journal[stage]) : promised[stage],
        );
        crashes.push({ disk: disk.afterKill(), written, synced });
        crashes.push({ disk: disk.afterPowerCut(), written: synced, synced });
        for (const name of disk.list()) seen.add(name);
      };
      const run = (live.run = await JournalRun.open(disk, 700));
      for (let n = 0; n < 30; n++) {
        run.append();
        if (random() < 0.2) run.journal.sync();
        await run.pass(random() * 30, Math.floor(random() * 5));
      }
      await run.journal.close();
      expect(run.failure).toBeUndefined();
      for (const crash of crashes) await expectRecovers(crash.disk.afterKill(), crash.written);
      start = crashes[Math.floor(random() * crashes.length)];
    }
    expect(filesOf([...seen], 'snapshot').length).toBeGreaterThan(1);
  });

  test('100 ms after a group was written does not lose it', async () => {
    const disk = emptyDisk();
    const run = await JournalRun.open(disk);
    run.append();
    await run.pass(100, SETTLE);
    expect(run.journal.synced).toBe(1);
    await expectRecovers(disk.afterPowerCut(), 1);
  });

  test('leaves no files that the next start keeps for ever', async () => {
    const { disk } = await usedDisk();
    const names = disk.list();
    const left = ['snapshot.partial', 'journal.partial', 'journal-0000000000000000'];
    for (const name of left) disk.replace(name, Buffer.alloc(100));
    const restarted = disk.afterKill();
    await JournalRun.open(restarted);
    expect(restarted.list()).toEqual(names);
  });
});

describe('is refused, with the file and the remedy:', () => {
  const refusal = (name: string) => ({
    code: 'CORRUPT',
    message: expect.stringMatching(
      new RegExp(`^/memory/${name}.* damaged.*Restore.*move it aside`),
    ),
  });
  const expectFlipsRefused = async (disk: MemoryDisk, name: string, end?: number) => {
    for (let at = 0; at < (end ?? disk.contents(name).length); at++) {
      const [copy, bytes] = [disk.afterKill(), disk.contents(name)];
      bytes[at] ^= 1 << (at % 8);
      copy.replace(name, bytes);
      await expect(JournalRun.open(copy)).rejects.toMatchObject(refusal(name));
      expect(copy.contents(name).equals(bytes)).toBe(true);
    }
  };

  test('any flipped bit, after a kill', async () => {
    const { disk } = await usedDisk();
    for (const name of dataFiles(disk)) await expectFlipsRefused(disk, name);
  });

  test('a flipped bit in any change, after a clean stop and a reboot', async () => {
    const { disk, run } = await usedDisk();
    await run.journal.close();
    const reader = new FrameReader(disk.open(newest(disk)));
    for (let n = 0; n < 3; n++) reader.next();
    await expectFlipsRefused(disk.afterPowerCut(), newest(disk), reader.offset);
  });

  test('any missing file', async () => {
    const { disk } = await usedDisk();
    for (const name of dataFiles(disk)) {
      const copy = disk.afterKill();
      await copy.remove(name);
      await expect(JournalRun.open(copy)).rejects.toMatchObject(refusal('journal-'));
    }
  });

  test('a file cut short that is not the last', async () => {
    const { disk } = await usedDisk();
    for (const name of dataFiles(disk).filter((other) => other !== newest(disk))) {
      for (const end of [0, FILE_HEADER_BYTES, -1]) {
        const copy = disk.afterKill();
        copy.replace(name, disk.contents(name).subarray(0, end));
        await expect(JournalRun.open(copy)).rejects.toMatchObject(refusal(''));
      }
    }
  });

  test('a newer format', async () => {
    const { disk } = await usedDisk();
    for (const name of dataFiles(disk)) {
      const [copy, bytes] = [disk.afterKill(), disk.contents(name)];
      bytes.writeUInt32LE(FORMAT_VERSION + 1, 8);
      bytes.writeUInt32LE(crc32(bytes.subarray(0, 60)), 60);
      copy.replace(name, bytes);
      await expect(JournalRun.open(copy)).rejects.toMatchObject({
        code: 'UNSUPPORTED',
        message: expect.stringMatching(new RegExp(`${name}.*upgrade Torte`)),
      });
    }
  });
});

describe('a disk', () => {
  test('that is full leaves a reserve, across restarts too, until there is room', async () => {
    const first = emptyDisk();
    const earlier = await JournalRun.open(first, MiB);
    first.capacityBytes = first.usedBytes;
    while (earlier.journal.room === 'plenty') earlier.append(16 * KiB);
    await earlier.pass(100, SETTLE);
    for (const disk of [first.afterKill(), first.afterPowerCut()]) {
      const run = await expectRecovers(disk, earlier.groups);
      expect(run.journal.room).toBe('reserve');
      while (run.journal.room === 'reserve') run.append(16 * KiB);
      run.append(16 * KiB);
      expect(run.base + run.journal.written).toBe(run.groups);
      disk.capacityBytes = Infinity;
      await run.pass(1000);
      expect(run.journal.room).toBe('plenty');
    }
  });

  test('that takes no more holds groups back, and then writes them in order', async () => {
    const disk = emptyDisk();
    const run = await JournalRun.open(disk);
    disk.capacityBytes = disk.usedBytes;
    run.append(2 * MiB);
    run.append();
    expect(run.journal).toMatchObject({ written: 0, room: 'none' });
    disk.capacityBytes = Infinity;
    await run.pass(1000);
    await expectRecovers(disk.afterKill(), 2);
  });

  test('with no room for a first file says so', async () => {
    const disk = Object.assign(emptyDisk(), { capacityBytes: 0 });
    await expect(JournalRun.open(disk)).rejects.toMatchObject({ code: 'FULL' });
  });

  test('that fails a sync stops the Master, and nothing more counts as synced', async () => {
    const disk = emptyDisk();
    const run = await JournalRun.open(disk);
    disk.failsSyncs = true;
    run.append();
    await run.pass(100, SETTLE);
    expect(run.failure?.message).toMatch(/cannot sync the journal in \/memory.*EIO/);
    disk.failsSyncs = false;
    await run.journal.close();
    expect(run.journal.synced).toBe(0);
  });
});

test('a directory written in format version 1 opens', async () => {
  const [disk, dir] = [emptyDisk(), join(__dirname, 'testing/format-1')];
  for (const name of readdirSync(dir)) disk.replace(name, readFileSync(join(dir, name)));
  const { metadata, objects } = await JournalRun.open(disk);
  expect(Object.keys(objects).sort()).toEqual(['in-journal', 'in-snapshot']);
  const stored = unpackObject(
    metadata.index.value(metadata.index.find(Buffer.from('in-snapshot'))),
  );
  expect(stored).toMatchObject({
    size: 5,
    config: { dramReplicas: 1 },
    blocks: [{ segmentId: 1 }],
  });
  expect([...metadata.segments.values()]).toMatchObject([{ provider: 'one', sizeBytes: 16 * MiB }]);
});
