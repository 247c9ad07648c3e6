// A provider is known by its name and outlasts its leases: going quiet is never final.

import { parseAddress } from '../../../packages/runtime/address';
import { TorteError, TransientError } from '../../../packages/protocol/errors';
import { quoteKey } from '../../../packages/protocol/keys';
import { MAX_NAME_BYTES } from '../../../packages/protocol/limits';
import { Tier, type ProviderInfo } from '../../../packages/protocol/messages';
import { sameSecret } from '../../../packages/protocol/auth/secrets';
import { announceSegment } from './announcements';
import type { Cluster, Member, Provider } from './cluster';
import { removeSegment, setDraining, updatePresence } from './segments';

const KEY_BYTES = 32;
/** Members renew at least once a second. */
const QUIET_AFTER_MS = 3000;

export function checkProvider({ providers }: Cluster, info: ProviderInfo, attempt: number): void {
  if (info.name === '') throw new TorteError('INVALID', 'a provider needs a name');
  if (info.key.length !== KEY_BYTES) {
    throw new TorteError('INVALID', `a provider's key has ${KEY_BYTES} bytes`);
  }
  checkNames(info.name, info.host, info.zone, info.shmSocket);
  checkNames(info.controlAddress, info.dataAddress);
  parseAddress(info.controlAddress);
  parseAddress(info.dataAddress);
  const holder = providers.get(info.name);
  const sameProcess = holder && sameSecret(holder.info.key, info.key);
  // A Hello from before its lease resumes none, and names the segments that it had then.
  if (sameProcess && attempt <= holder.latest.attempt) {
    throw new TransientError('UNAVAILABLE', 'this provider has since opened a newer stream');
  }
  if (holder?.member && !holder.quiet && !sameProcess) {
    throw new TransientError(
      'CONFLICT',
      `a provider named ${quoteKey(info.name)} is already running at ` +
        `${holder.info.controlAddress}: give this one another --name`,
    );
  }
}

export function checkNames(...names: string[]): void {
  const long = names.find((name) => Buffer.byteLength(name) > MAX_NAME_BYTES);
  if (long !== undefined) {
    const start = quoteKey(long.slice(0, 20));
    throw new TorteError('INVALID', `the name ${start}… is over ${MAX_NAME_BYTES} bytes long`);
  }
}

export function trackProvider(cluster: Cluster, info: ProviderInfo): Provider {
  const heardMs = cluster.nowMs;
  const provider: Provider = {
    info,
    heardMs,
    quiet: false,
    suspect: false,
    latest: { attempt: 0, registration: 0 },
    segments: new Set(),
  };
  cluster.providers.set(info.name, provider);
  return provider;
}

/** `uids` are the segments whose contents the provider's process has. */
export function attachProvider(
  cluster: Cluster,
  member: Member,
  info: ProviderInfo,
  uids: readonly Buffer[],
): void {
  const known = cluster.providers.get(info.name);
  const provider = known ?? trackProvider(cluster, info);
  const newProcess = !known || !sameSecret(known.info.key, info.key);
  if (newProcess) {
    provider.info = info;
    provider.latest.registration = 0;
    cluster.record({ provider: { info } });
    cluster.out.log('info', { provider: info.name, host: info.host }, 'provider joined');
  }
  for (const segment of provider.segments) {
    const held = uids.some((uid) => uid.equals(segment.record.uid));
    if (!held && segment.record.tier !== Tier.TIER_SSD) {
      removeSegment(cluster, segment);
    } else if (newProcess) {
      segment.serving = false;
      setDraining(cluster, segment, false);
      updatePresence(cluster, segment);
      announceSegment(cluster, segment);
    } else if (segment.presence === 'alive') {
      // Since the take-over it has only been presumed alive.
      cluster.repair.survey([segment.id]);
    }
  }
  provider.latest.attempt = member.attempt;
  provider.member = member;
  member.provider = provider;
  hearProvider(cluster, provider);
}

export function hearProvider(cluster: Cluster, provider: Provider): void {
  provider.heardMs = cluster.nowMs;
  provider.suspect = false;
  setQuiet(cluster, provider, false);
}

export function startServing(cluster: Cluster, provider: Provider, ids: readonly number[]): void {
  for (const id of ids) {
    const segment = cluster.segments.get(id);
    if (segment?.provider !== provider) continue;
    segment.serving = true;
    updatePresence(cluster, segment);
  }
  if (ids.length === 0) return;
  // A provider declares all that it has registered. The rest is from an answer that never reached it.
  for (const segment of provider.segments) {
    if (!segment.serving && !segment.allocator?.usedBytes) removeSegment(cluster, segment);
  }
}

export function detachProvider(cluster: Cluster, provider: Provider): void {
  provider.member = undefined;
  if (provider.segments.size > 0) setQuiet(cluster, provider, true);
  else forgetProvider(cluster, provider);
}

export function watchProviders(cluster: Cluster): void {
  const quietAfterMs = Math.min(QUIET_AFTER_MS, cluster.settings.leaseMs);
  for (const provider of cluster.providers.values()) {
    if (cluster.nowMs - provider.heardMs > quietAfterMs) setQuiet(cluster, provider, true);
    if (provider.quiet && !provider.member && provider.segments.size === 0) {
      forgetProvider(cluster, provider);
    }
  }
}

function forgetProvider(cluster: Cluster, { info: { name } }: Provider): void {
  cluster.record({ providerRemoved: name });
  cluster.providers.delete(name);
  cluster.out.log('info', { provider: name }, 'provider left');
}

function setQuiet(cluster: Cluster, provider: Provider, quiet: boolean): void {
  if (provider.quiet === quiet) return;
  provider.quiet = quiet;
  const fields = { provider: provider.info.name };
  if (quiet) cluster.out.log('warn', fields, 'provider went quiet');
  else cluster.out.log('info', fields, 'provider is back');
  for (const segment of provider.segments) updatePresence(cluster, segment);
}
