// A Master on its own leads for as long as it holds the lock on its directory.

import { randomInt } from 'node:crypto';
import { systemClock } from '../../packages/protocol/clock';
import type { TorteError } from '../../packages/protocol/errors';
import type { Log } from '../../packages/protocol/log';
import type { CoreSettings } from './core/cluster';
import { Metadata } from './core/metadata';
import type { Disk } from './journal/disk';
import { FileJournal } from './journal/journal-file';
import { lead } from './lead';
import type { Leadership } from './leadership';

export interface LeadershipParts {
  disk: Disk;
  settings: CoreSettings;
  snapshotAfterBytes: number;
  log: Log;
  /** Called when this Master begins or ceases to lead. */
  leading: (leading: boolean) => void;
}

export async function leadAlone({
  disk,
  settings,
  snapshotAfterBytes,
  log,
  leading,
}: LeadershipParts): Promise<Leadership> {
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
  const leader = await lead(metadata, journal, settings, log);
  leading(true);
  return {
    leader: () => leader,
    failed,
    close() {
      leader.stop('the Master is stopping');
      return journal.close();
    },
  };
}
