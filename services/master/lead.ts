// Builds the Leader for one term, whether the journal is in files or in etcd.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { CheckedStore } from '../../packages/backing/checked-store';
import type { FlushQueue } from '../../packages/backing/queue/flush-queue';
import { LocalQueue } from '../../packages/backing/queue/queue-local';
import type { RedisTarget } from '../../packages/backing/queue/redis-connection';
import type { Access } from '../../packages/protocol/auth/access';
import { TransientError, type TorteError } from '../../packages/runtime/errors';
import { masterAuthorization } from '../../packages/protocol/grpc/admission';
import { openClient } from '../../packages/protocol/grpc/client';
import { BufProviderClient } from '../../packages/protocol/messages';
import { systemClock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import { BackingService } from './backing/backing-service';
import type { RebuildTarget } from './backing/rebuild';
import { Core } from './core/core';
import type { Metadata } from './core/index/metadata';
import { JOURNAL_FULL } from './core/state/journal-room';
import type { CoreSettings } from './core/state/settings';
import { systemEnvironment } from './environment';
import type { Journal } from './journal/journal';
import { Leader } from './leader';
import { GrpcProviderLink } from './provider-link';

export interface LeadParts {
  settings: CoreSettings & { redisTls?: RedisTarget['tls'] };
  access: Access;
  log: Log;
  /** `ready` resolves once the backing store keeps the new leader from serving no longer. */
  preparing: (ready: Promise<void>) => void;
  began: (leader: Leader) => void;
  failed: (error: TorteError) => void;
}

/** Begins to lead, from metadata that has all that is in the journal. */
export async function lead(
  metadata: Metadata,
  journal: Journal,
  parts: LeadParts,
): Promise<Leader> {
  const { settings, access, log } = parts;
  const clock = systemClock;
  const core = new Core(metadata, settings, systemEnvironment);
  for (const job = core.takeOver(); !job.next().done;) await nextTurn();
  const [url, identity] = [settings.backingUrl, core.restoredFrom];
  const redis = { url: settings.redisUrl, tls: settings.redisTls };
  const queue = url && (await openQueue(redis, metadata.cluster.id, log));
  const backing = queue
    ? new BackingService({
        url,
        identity,
        store: new CheckedStore(url, identity, clock),
        queue,
        clock,
        log,
      })
    : undefined;
  const leader = new Leader({
    core,
    journal,
    clock,
    log,
    linkTo: (target, report) =>
      new GrpcProviderLink(
        target,
        report,
        openClient(BufProviderClient, target.address, access, () => ({
          authorization: masterAuthorization(target.lease),
        })),
        clock,
        log,
      ),
    access,
    backing,
    jobs: queue instanceof LocalQueue ? queue : undefined,
  });
  parts.began(leader);
  if (backing) {
    const target = rebuildTarget(leader, journal, settings.address);
    if (!identity) target.refuse('it is rebuilding its index from the backing store');
    parts.preparing(backing.start(target, parts.failed));
  } else if (identity) {
    log.warn({}, 'this cluster has a backing store, which is out of reach without --backing');
  }
  return leader;
}

async function openQueue(redis: RedisTarget, clusterId: Buffer, log: Log): Promise<FlushQueue> {
  if (!redis.url) return new LocalQueue(systemClock);
  const { BullQueue } = await import('../../packages/backing/queue/queue-bullmq.js');
  return new BullQueue(redis, clusterId, log);
}

export function rebuildTarget(leader: Leader, journal: Journal, address: string): RebuildTarget {
  return {
    async restore(objects, identity) {
      if (journal.room !== 'plenty') throw new TransientError('UNAVAILABLE', JOURNAL_FULL);
      await leader.call((core) => core.restore(objects, identity));
      if (identity) leader.unready = undefined;
    },
    refuse(reason) {
      const message = `the Master at ${address} does not serve yet: ${reason}`;
      leader.unready = new TransientError('UNAVAILABLE', message);
    },
  };
}
