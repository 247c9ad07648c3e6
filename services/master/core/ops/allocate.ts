// Grants a writer the blocks for a range of an object: every copy, or none. Space is granted ahead
// of need only while it is plentiful, or in a cache up to a small share.

import {
  MAX_ALLOCATION_BYTES,
  MAX_HELD_PER_MEMBER,
  MAX_OBJECT_BYTES,
} from '../../../../packages/protocol/limits';
import type { Allocate, ReplicateConfig } from '../../../../packages/protocol/messages';
import { result } from '../../../../packages/protocol/result';
import { TorteError } from '../../../../packages/runtime/errors';
import { formatSize, MiB } from '../../../../packages/runtime/sizes';
import type { Cluster } from '../cluster';
import type { Upload } from '../eviction/uploads';
import { CACHE_TIERS, DRAM, packBlocks, SSD, type Block, type CacheTier } from '../index/blocks';
import { replicasOf } from '../index/stored-object';
import { openGrant } from '../space/grants';
import { writePlan } from '../space/plans';
import { checkConfig, checkProviders, noRoomError, withOneCopy } from '../space/replicate-config';
import { stripe, STRIPE_BYTES, type Rotation } from '../space/striping';
import { deferAnswer } from '../state/deferred-answer';
import type { Grant, Member } from '../state/membership';
import { avoidedBy } from '../state/paths';
import { checkJournalRoom, type State } from '../state/state';

const MAX_AVOIDED = 64;
const LEAST_SPARE_BYTES = 128 * MiB;
/** Shares of a cache's tier that may be granted ahead, to one member and to all. More would cost hits. */
const [MEMBER_SPARE_SHARE, SPARE_SHARE] = [1 / 64, 1 / 16];

/** The rotation after each open grant that a further one may follow. */
const rotations = new WeakMap<object, Rotation>();

interface Write {
  member: Member;
  id: number;
  request: Allocate;
  config: ReplicateConfig;
  avoid: readonly number[];
  upload: Upload | undefined;
}

/** Answers once there is room and the grant is on stable storage. */
export function allocate(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Allocate,
): undefined {
  checkRange(request);
  const config = copiesToWrite(cluster, checkConfig(cluster.state, request.config));
  if (request.ahead) checkRoomToSpare(cluster, member, config, request.length);
  const { residency, room, supply, uploads } = cluster;
  const avoid =
    request.avoid.length > 0
      ? [...request.avoid.slice(-MAX_AVOIDED), ...avoidedBy(member)]
      : avoidedBy(member);
  const upload = residency.enabled ? uploads.of(member, request, config) : undefined;
  const write = { member, id, request, config, avoid, upload };
  if (room.isEmpty && !upload) {
    const excluded = supply.exclusions(config, request.length, avoid);
    if (grant(cluster, write, excluded) === undefined) {
      if (residency.enabled) cluster.cacheRoom.served(config, request.length, excluded);
      return;
    }
  } else {
    checkProviders(cluster.state, cluster.placement, config);
  }
  return awaitRoom(cluster, write);
}

function awaitRoom(cluster: Cluster, write: Write): undefined {
  const { state, placement, fences } = cluster;
  const { member, id, request, config, avoid, upload } = write;
  const { session } = member;
  return deferAnswer(state, member, id, (later) =>
    cluster.room.add({
      config,
      bytes: request.length,
      ahead: request.ahead,
      objectBytes: Math.max(request.offset + request.length, request.objectBytes ?? 0),
      avoid,
      upload,
      attempt(excluded) {
        let full: CacheTier | undefined;
        later.answer(() => {
          // Others may have taken up the share while this one waited.
          if (request.ahead && cluster.residency.enabled)
            checkRoomToSpare(cluster, member, config, request.length);
          full = grant(cluster, write, excluded);
          return undefined;
        });
        return full;
      },
      refuse: (tier) =>
        later.answer(() => {
          if (!request.ahead) cluster.grantTimeout.noRoom(tier, member);
          const error = noRoomError(state, placement, fences, config, tier, request.length);
          // Others may be waiting for an upload's parts, so its client is not to try again.
          throw upload && error.code === 'FULL' ? new TorteError('FULL', error.message) : error;
        }),
      isAbandoned: () => member.session !== session,
      progress: later.progress,
    }),
  );
}

/** Space that nobody needs yet must never be why another put is refused. */
function checkRoomToSpare(
  { state, placement, residency, room, cacheRoom }: Cluster,
  member: Member,
  config: ReplicateConfig,
  length: number,
): void {
  for (const tier of CACHE_TIERS) {
    if (replicasOf(config, tier) === 0) continue;
    const { freeBytes, sizeBytes } = placement.room(tier);
    const spare = residency.enabled
      ? !cacheRoom.isRecalling && hasShare(state, member, config, length, sizeBytes)
      : room.isEmpty && freeBytes >= Math.max(sizeBytes / 8, LEAST_SPARE_BYTES);
    if (!spare) throw new TorteError('FULL', 'the pool has no room to grant ahead');
  }
}

function hasShare(
  state: State,
  member: Member,
  config: ReplicateConfig,
  length: number,
  tierBytes: number,
): boolean {
  const bytes = length * (config.dramReplicas + config.nvmeofReplicas);
  return (
    member.spareBytes + bytes <= tierBytes * MEMBER_SPARE_SHARE &&
    state.spareBytes + bytes <= tierBytes * SPARE_SHARE
  );
}

/** Nor may it push a put off the provider that suits it best. */
function isCrowded({ segments }: State, { segmentId, tier }: Block): boolean {
  let freeBytes = 0;
  for (const { record, allocator } of segments.get(segmentId)?.provider.segments ?? []) {
    if (record.tier === tier && allocator) freeBytes += record.sizeBytes - allocator.usedBytes;
  }
  return freeBytes < LEAST_SPARE_BYTES;
}

function copiesToWrite({ placement }: Cluster, config: ReplicateConfig): ReplicateConfig {
  const ssdOnly = placement.providerCount(DRAM) === 0 && placement.providerCount(SSD) > 0;
  return withOneCopy(config, ssdOnly ? SSD : DRAM);
}

/** Gives the tier that has no room, if there is one. */
function grant(
  cluster: Cluster,
  { member, id, request, config, avoid, upload }: Write,
  excluded: readonly number[],
): CacheTier | undefined {
  const { offset, length } = request;
  checkJournalRoom(cluster.state);
  checkProviders(cluster.state, cluster.placement, config);
  const held = cluster.state.metadata.grants.get(member.id);
  if (held?.has(id)) throw new TorteError('INVALID', `allocation ${id} exists already`);
  if (held && held.size >= MAX_HELD_PER_MEMBER) {
    throw new TorteError('UNAVAILABLE', `a client may have ${MAX_HELD_PER_MEMBER} writes open`);
  }

  const followed = openGrant(cluster.state, member, request.follows);
  const rotation = (followed && rotations.get(followed)?.map((copies) => [...copies])) ?? [];
  const writerHost = member.lease.record.host;
  const blocks = stripe(
    cluster.state,
    cluster.placement,
    { offset, length, config, avoid, excluded, writerHost },
    rotation,
  );
  if (!Array.isArray(blocks)) return blocks;
  if (
    request.ahead &&
    !cluster.residency.enabled &&
    blocks.some((b) => isCrowded(cluster.state, b))
  ) {
    cluster.placement.giveBack(blocks);
    throw new TorteError('FULL', 'the provider has no room to grant ahead');
  }

  const { dramShardBytes, ssdShardBytes } = cluster.state.settings;
  const record: Grant = {
    memberId: member.id,
    id,
    blocks: packBlocks(blocks),
    offset,
    length,
    dramShardBytes,
    ssdShardBytes,
    connections: [],
    spareBytes: request.ahead ? length * (config.dramReplicas + config.nvmeofReplicas) : 0,
    sinceMs: cluster.state.nowMs,
  };
  cluster.state.record({ grant: record });
  if (upload) cluster.uploads.granted(upload, id, request);
  if (offset > 0) member.advancedMs = cluster.state.nowMs;
  if (length % STRIPE_BYTES === 0) rotations.set(record, rotation);
  const answer = result(id);
  answer.evicts = cluster.residency.enabled;
  answer.plan = writePlan({ size: offset + length, dramShardBytes, ssdShardBytes }, blocks);
  if (member.session !== undefined) cluster.state.out.replyOnceSynced(member.session, answer);
  return undefined;
}

function checkRange({ offset, length }: Allocate): void {
  if (offset + length > MAX_OBJECT_BYTES) {
    throw new TorteError(
      'INVALID',
      `an object may have at most ${formatSize(MAX_OBJECT_BYTES)}: split it over several keys`,
    );
  }
  if (length === 0 || length > MAX_ALLOCATION_BYTES || offset % STRIPE_BYTES !== 0) {
    throw new TorteError(
      'INVALID',
      `an allocation has 1 byte to ${formatSize(MAX_ALLOCATION_BYTES)}, ` +
        `and starts at a multiple of ${formatSize(STRIPE_BYTES)}`,
    );
  }
}
