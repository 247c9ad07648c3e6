// Names and lists the files in a Master's directory. A journal file is whole and synced before it
// has its name. An empty marker then repeats that name, since nothing else would show that the
// newest file is gone.

import type { Disk } from './disk';
import { damaged, fileName, filesOf, packFileHeader } from './frames';
import { UNFINISHED_SNAPSHOT } from './snapshots';

export const UNFINISHED_JOURNAL = 'journal.partial';
const MARKER = /^(journal-\d{16})\.newest$/;

/** Leaves the file under the name `UNFINISHED_JOURNAL`. On failure nothing has changed. */
export async function prepareFile(disk: Disk, after: number, reserveBytes: number): Promise<void> {
  const file = disk.open(UNFINISHED_JOURNAL);
  try {
    file.truncate(0);
    if (reserveBytes > 0 && !file.reserve(reserveBytes)) throw new Error('the disk is full');
    await file.append(packFileHeader('TORTEJNL', { after, bootId: disk.bootId }));
    await file.sync();
  } catch (error) {
    await disk.remove(UNFINISHED_JOURNAL);
    throw error;
  } finally {
    file.close();
  }
}

/** Puts the newest file's name on stable storage, and then the marker's. */
export async function markNewest(disk: Disk, after: number): Promise<void> {
  await disk.sync();
  const marker = `${fileName('journal', after)}.newest`;
  const old = disk.list().find((name) => MARKER.test(name));
  if (old === marker) return;
  if (old) disk.rename(old, marker);
  else disk.open(marker).close();
  await disk.sync();
}

export function checkNewest(disk: Disk): void {
  const names = disk.list();
  for (const marked of names.flatMap((name) => MARKER.exec(name)?.[1] ?? [])) {
    if (!names.includes(marked)) throw damaged(disk.pathOf(marked), 'it is missing');
  }
}

/** The name of the snapshot that follows group `after` must be on stable storage. */
export async function removeSuperseded(disk: Disk, after: number): Promise<void> {
  const names = disk.list();
  for (const old of [...filesOf(names, 'journal'), ...filesOf(names, 'snapshot')]) {
    if (old.after < after) await disk.remove(old.name);
  }
}

export async function removeUnfinished(disk: Disk): Promise<void> {
  await disk.remove(UNFINISHED_JOURNAL);
  await disk.remove(UNFINISHED_SNAPSHOT);
}
