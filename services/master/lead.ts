import { setImmediate as nextTurn } from 'node:timers/promises';
import { systemClock } from '../../packages/protocol/clock';
import type { Log } from '../../packages/protocol/log';
import type { CoreSettings } from './core/cluster';
import { Core } from './core/core';
import type { Metadata } from './core/metadata';
import { systemEnvironment } from './environment';
import type { Journal } from './journal/journal';
import { Leader } from './leader';
import { GrpcProviderLink } from './provider-link';

/** Begins to lead, from metadata that has all that is in the journal. */
export async function lead(
  metadata: Metadata,
  journal: Journal,
  settings: CoreSettings,
  log: Log,
): Promise<Leader> {
  const core = new Core(metadata, settings, systemEnvironment);
  for (const job = core.takeOver(); !job.next().done;) await nextTurn();
  return new Leader({
    core,
    journal,
    clock: systemClock,
    log,
    linkTo: (target, report) => new GrpcProviderLink(target, report, log),
  });
}
