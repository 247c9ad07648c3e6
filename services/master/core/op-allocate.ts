import { TorteError } from '../../../packages/protocol/errors';
import {
  MAX_ALLOCATION_BYTES,
  MAX_HELD_PER_MEMBER,
  MAX_OBJECT_BYTES,
} from '../../../packages/protocol/limits';
import { Tier, type Allocate } from '../../../packages/protocol/messages';
import { formatSize } from '../../../packages/protocol/sizes';
import { result } from '../../../packages/protocol/result';
import { packBlocks } from './blocks';
import type { Cluster, Member } from './cluster';
import { openGrant } from './grants';
import { checkJournalRoom } from './journal-room';
import { laterAnswer } from './later-answer';
import { writePlan } from './plans';
import { checkConfig, checkProviders, noRoomError, withOneCopy } from './replicate-config';
import { stripe, STRIPE_BYTES, type Rotation } from './striping';

/** How often an allocation waits for freed blocks to return before it gives up. */
const MAX_WAITS = 4;
const MAX_AVOIDED = 64;

/** The rotation after each open grant that a further one may follow. */
const rotations = new WeakMap<object, Rotation>();

/** Answers once the grant is on stable storage. It waits for room that only the journal holds back. */
export function allocate(
  cluster: Cluster,
  member: Member,
  id: number,
  request: Allocate,
  waits = 0,
): undefined {
  const { session } = member;
  if (session === undefined) return;
  checkJournalRoom(cluster);
  const { offset, length } = request;
  const { placement } = cluster;
  const ssdOnly =
    placement.providerCount(Tier.TIER_DRAM) === 0 && placement.providerCount(Tier.TIER_SSD) > 0;
  const config = withOneCopy(
    checkConfig(cluster, request.config),
    ssdOnly ? Tier.TIER_SSD : Tier.TIER_DRAM,
  );
  checkRange(request);
  checkProviders(cluster, config);
  const held = cluster.metadata.grants.get(member.id);
  if (held?.has(id)) throw new TorteError('INVALID', `allocation ${id} exists already`);
  if (held && held.size >= MAX_HELD_PER_MEMBER) {
    throw new TorteError('UNAVAILABLE', `a client may have ${MAX_HELD_PER_MEMBER} writes open`);
  }

  const followed = openGrant(cluster, member, request.follows);
  const rotation = (followed && rotations.get(followed)?.map((copies) => [...copies])) ?? [];
  const avoid = request.avoid.slice(-MAX_AVOIDED);
  const writerHost = member.lease.record.host;
  const blocks = stripe(cluster, { offset, length, config, avoid, writerHost }, rotation);
  if (!Array.isArray(blocks)) {
    const later = laterAnswer(cluster, member, id);
    const retry = (): void => later.answer(() => allocate(cluster, member, id, request, waits + 1));
    if (waits < MAX_WAITS && cluster.space.awaitFreed(retry)) return;
    throw noRoomError(cluster, config, blocks, length);
  }

  const { dramShardBytes, ssdShardBytes } = cluster.settings;
  const shards = { dramShardBytes, ssdShardBytes };
  const grant = {
    memberId: member.id,
    id,
    blocks: packBlocks(blocks),
    offset,
    length,
    ...shards,
    connections: [],
  };
  cluster.record({ grant });
  if (length % STRIPE_BYTES === 0) rotations.set(grant, rotation);
  const answer = result(id);
  answer.plan = writePlan({ size: offset + length, ...shards }, blocks);
  cluster.out.replyOnceSynced(session, answer);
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
