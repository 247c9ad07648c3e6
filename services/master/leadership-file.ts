// Leadership for a single Master, which leads for as long as it holds the lock on its directory.

import { randomInt } from 'node:crypto';
import { systemClock } from '../../packages/runtime/clock';
import type { TorteError } from '../../packages/runtime/errors';
import { Metadata } from './core/index/metadata';
import type { Disk } from './journal/disk';
import { FileJournal } from './journal/journal-file';
import { lead, type LeadParts } from './lead';
import type { Leadership } from './leadership';

export interface LeadershipParts extends LeadParts {
  disk: Disk;
  snapshotAfterBytes: number;
  /** Called when this Master begins or ceases to lead. */
  leading: (leading: boolean) => void;
}

export async function leadAlone(parts: LeadershipParts): Promise<Leadership> {
  const { disk, snapshotAfterBytes, log, leading } = parts;
  let fail!: (error: TorteError) => void;
  const failed = new Promise<TorteError>((resolve) => (fail = resolve));
  const metadata = new Metadata(randomInt(2 ** 31));
  const journal = await FileJournal.open({
    disk,
    metadata,
    clock: systemClock,
    log,
    snapshotAfterBytes,
    failed: fail,
  });
  const leader = await lead(metadata, journal, parts);
  leading(true);
  return {
    leader: () => leader,
    isLevelStandby: false,
    failed,
    close() {
      leader.stop('the Master is stopping');
      return journal.close();
    },
  };
}
