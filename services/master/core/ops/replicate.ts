// Changes a key's configuration, which repair.ts then makes true. The answer waits for that. If the
// pool cannot give it, the configuration goes back to what it was.

import {
  FlushMode,
  type Replicate,
  type ReplicateConfig,
  type Result,
} from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Cluster } from '../cluster';
import { CACHE_TIERS } from '../index/blocks';
import { replicasOf, type StoredObject } from '../index/stored-object';
import { assess } from '../repair/assessment';
import { checkConfig, checkProviders } from '../space/replicate-config';
import type { Member } from '../state/membership';
import { once } from '../state/outcomes';
import { checkVersion, isCached } from '../state/readable';
import { checkMayWait } from '../state/waits';
import { describeObject } from './stat';

/** Failed copies are retried twice a second, elsewhere if there is anywhere else. */
const MAX_FAILURES = 16;

export function replicate(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Replicate,
): Result | undefined {
  checkMayWait(member);
  const version = once(cluster.state, member, id, (outcome) => {
    const object = existing(cluster, request.key);
    checkVersion(request.key, object, request.ifVersion);
    const config = checkConfig(cluster.state, merged(object.config, request));
    checkProviders(cluster.state, cluster.placement, config);
    if (object.foreign && config.flush) {
      throw new TorteError(
        'DENIED',
        `${quoteKey(request.key)} was not written by Torte, and is not flushed: put it to own it`,
      );
    }
    outcome.configBefore = object.config;
    cluster.objects.update(request.key, { ...object, config, demoted: false });
    // The wait for the flush could not tell that a power cut had taken the change back.
    if (config.flush === FlushMode.FLUSH_MODE_EAGER) cluster.state.out.sync('first');
    return object.version;
  });

  const { key } = request;
  const before = member.lease.configsBefore.get(id);
  const found = existing(cluster, key);
  // Nothing waited for the object while its client was between streams.
  if (found.demoted && found.version === version)
    cluster.objects.update(key, { ...found, demoted: false });
  const slot = cluster.state.metadata.index.find(key);
  let setbacks = 0;
  let loading = false;
  const check = (setback: TorteError | undefined): Result => {
    const object = existing(cluster, key);
    if (object.version !== version || !sameConfig(object.config, merged(object.config, request))) {
      throw new TorteError(
        'CONFLICT',
        `${quoteKey(key)} was changed while it was being replicated`,
      );
    }
    if (setback && (setback.code !== 'UNAVAILABLE' || ++setbacks > MAX_FAILURES)) {
      if (before) cluster.objects.update(key, { ...object, config: before });
      cluster.repair.examine(slot);
      throw setback;
    }
    const partial = !assess(cluster.state, cluster.placement, object).satisfied;
    if (partial && !loading && !isCached(cluster.state, object)) {
      loading = true;
      loadFor(cluster, key, slot, () => (loading = false));
    }
    return { ...result(id, version), object: describeObject(cluster.state, object), partial };
  };
  cluster.waits.add({ slot, member, id, check, urgent: false });
  cluster.repair.examine(slot);
  return undefined;
}

function loadFor(cluster: Cluster, key: Buffer, slot: number, ended: () => void): void {
  cluster.loads.load(key, {
    progress: () => undefined,
    done(outcome) {
      ended();
      const unplaced = new TorteError(
        'FULL',
        `${quoteKey(key)} cannot be loaded: the pool has no room for it, or its newest version is lost`,
      );
      cluster.waits.notify(
        slot,
        outcome === undefined || outcome instanceof TorteError ? outcome : unplaced,
      );
    },
  });
}

function existing(cluster: Cluster, key: Buffer): StoredObject {
  const object = cluster.expiry.findObject(key);
  if (!object) throw new TorteError('NOT_FOUND', `there is no key ${quoteKey(key)}`);
  return object;
}

function merged(config: ReplicateConfig, change: Replicate): ReplicateConfig {
  return {
    dramReplicas: change.dramReplicas ?? config.dramReplicas,
    nvmeofReplicas: change.nvmeofReplicas ?? config.nvmeofReplicas,
    flush: change.flush ?? config.flush,
  };
}

function sameConfig(a: ReplicateConfig, b: ReplicateConfig): boolean {
  return a.flush === b.flush && CACHE_TIERS.every((t) => replicasOf(a, t) === replicasOf(b, t));
}
