// Makes written grants the key's new version, in one step. The grants end either way: if the commit
// is refused, their blocks are freed.

import { checksumBytes } from '../../../../packages/protocol/limits';
import type { Commit, GrantRecord } from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import { CACHE_TIERS, type Block } from '../index/blocks';
import { replicasOf, shardBytesOf, type StoredObject } from '../index/stored-object';
import { openGrant, takeGrant } from '../space/grants';
import { checkConfig, checkProviders, withOneCopy } from '../space/replicate-config';
import type { Member } from '../state/membership';
import { checkVersion, isCovered, isOffered, objectAt } from '../state/readable';
import type { State } from '../state/state';

/** Gives the new version. */
export function commit(cluster: Cluster, member: Member, request: Commit): number {
  const grants: GrantRecord[] = [];
  const blocks: Block[] = [];
  for (const id of request.allocations) {
    const grant = openGrant(cluster.state, member, id);
    if (!grant) continue;
    grants.push(grant);
    for (const block of takeGrant(cluster.state, grant)) blocks.push(block);
  }
  try {
    const object = assemble(cluster, request, grants, blocks);
    const before = objectAt(cluster.state, cluster.expiry.currentSlot(request.key));
    if (request.ifVersion !== undefined) {
      const current = before && isOffered(cluster.state, member, before) ? before : undefined;
      checkVersion(request.key, current, request.ifVersion);
    }
    checkHolders(cluster.state, object, request.repeatable);
    object.version = cluster.state.nextVersion();
    object.unevictable = request.unevictable;
    object.expiresAtMs =
      request.ttlMs && Math.min(cluster.state.wallMs + request.ttlMs, Number.MAX_SAFE_INTEGER);
    cluster.objects.replace(request.key, before, object);
    if (!blocks.every((block) => isStaying(cluster.state, block))) {
      cluster.repair.examine(cluster.state.metadata.index.find(request.key));
    }
    return object.version;
  } catch (error) {
    cluster.space.free(blocks);
    throw error;
  }
}

function assemble(
  cluster: Cluster,
  request: Commit,
  grants: readonly GrantRecord[],
  blocks: Block[],
): StoredObject {
  const config = checkConfig(cluster.state, request.config);
  if (grants.length === 0) checkProviders(cluster.state, cluster.placement, config);
  const { dramShardBytes, ssdShardBytes } = grants.at(0) ?? cluster.state.settings;
  const whole =
    grants.length === request.allocations.length &&
    grants.every((g) => g.dramShardBytes === dramShardBytes && g.ssdShardBytes === ssdShardBytes);
  if (!whole) {
    throw new TransientError('UNAVAILABLE', 'the space for this put was withdrawn: put it again');
  }
  let size = 0;
  for (const { offset, length } of grants) {
    if (offset !== size) throw new TorteError('INVALID', 'the allocations do not join up');
    size += length;
  }
  const { checksums } = request;
  if (checksums.length !== checksumBytes(size)) {
    throw new TorteError('INVALID', `${size} bytes need ${checksumBytes(size)} of checksums`);
  }
  // Spelt out, in the order of `unpackObjectAt`: a spread here cost a third of a put.
  const object: StoredObject = {
    version: 0,
    size,
    config,
    dramShardBytes,
    ssdShardBytes,
    blocks,
    checksums,
    mayBeInBacking: false,
    flushedVersion: 0,
    inDoubt: false,
    tombstone: false,
    foreign: false,
    expiresAtMs: 0,
    unevictable: false,
    demoted: false,
  };
  const written = withOneCopy(config, blocks.at(0)?.tier ?? CACHE_TIERS[0]);
  let blockCount = 0;
  for (const tier of CACHE_TIERS) {
    blockCount += replicasOf(written, tier) * Math.ceil(size / shardBytesOf(object, tier));
  }
  if (blockCount !== blocks.length) {
    throw new TorteError('INVALID', 'the allocations were made for other replica counts');
  }
  return object;
}

function isStaying({ segments }: State, { segmentId }: Block): boolean {
  const segment = segments.get(segmentId);
  return segment?.presence === 'alive' && !segment.record.draining;
}

/** Every copy was acknowledged, but its holder may have gone since. */
function checkHolders(state: State, object: StoredObject, repeatable: boolean): void {
  const held = repeatable
    ? object.blocks.every(({ segmentId }) => state.segments.get(segmentId)?.presence === 'alive')
    : isCovered(state, object, ({ presence }) => presence === 'alive');
  if (!held) {
    throw new TransientError('UNAVAILABLE', 'a provider went away during the put: put it again');
  }
}
