// Makes new copies of shards. The provider that is to hold a copy pulls it, verifying as it reads, so
// the only writer of the new block is its own provider. The source is pinned meanwhile. A copy
// counts only if the key is still at the version that it was made from.

import { fromFailure } from '../../../../packages/protocol/failures';
import {
  RequestState,
  type BatchStatus,
  type GrantRecord,
  type TransferRequest,
} from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import { GiB, MiB } from '../../../../packages/runtime/sizes';
import { CACHE_TIERS, packBlocks, type Block } from '../index/blocks';
import { copiesByShard, shardBytesOf, shardRange, type StoredObject } from '../index/stored-object';
import type { Objects } from '../objects/objects';
import type { Fences } from '../space/fences';
import { COPIER, emptyGrant, takeGrant } from '../space/grants';
import type { Pins } from '../space/pins';
import type { BlockRequest, Placed, Placement } from '../space/placement';
import { plannedRead, PlanSource } from '../space/plans';
import { noRoomError, wantedCopies } from '../space/replicate-config';
import type { Space } from '../space/space';
import type { Batches } from '../state/batches';
import type { Pin, Provider, Segment } from '../state/membership';
import { avoidedBy, reaches, unfitSegments } from '../state/paths';
import { isCovered, storedObject } from '../state/readable';
import type { State } from '../state/state';
import type { Waits } from '../state/waits';
import type { Assessment, Gap } from './assessment';
import type { Scrub } from './scrub';

/** The copies of one object that were begun together. */
export interface Round {
  readonly slot: number;
  readonly key: Buffer;
  readonly object: StoredObject;
  readonly pin: Pin;
  readonly draining: boolean;
  readonly blocks: Set<Block>;
  readonly ended: (failure: TorteError | undefined) => void;
  failure?: TorteError;
}

interface Item {
  round: Round;
  block: Block;
  request: TransferRequest;
}

const LEAST_ROUND_BYTES = 64 * MiB;
const BATCH_BYTES = 32 * MiB;
const MAX_ROUNDS = 2048;

export class Copies {
  private readonly rounds = new Map<number, Round>();
  private readonly unsent = new Map<Segment, { items: Item[]; bytes: number }>();
  private bytesInFlight = 0;
  copiedBytes = 0;

  constructor(
    private readonly state: State,
    private readonly waits: Waits,
    private readonly batches: Batches,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly pins: Pins,
    private readonly fences: Fences,
    private readonly objects: Objects,
    private readonly scrub: Scrub,
  ) {}

  get isDraining(): boolean {
    return [...this.rounds.values()].some(({ draining }) => draining);
  }

  get hasRoom(): boolean {
    const limitBytes = Math.max(4, this.state.providers.size) * BATCH_BYTES;
    return this.bytesInFlight < limitBytes && this.rounds.size < MAX_ROUNDS;
  }

  roundOf(slot: number): Round | undefined {
    return this.rounds.get(slot);
  }

  /** The segments that would be a poor place for a new copy of the object. */
  unfitFor(object: StoredObject): readonly number[] {
    const cannotRead = ({ member }: Provider): boolean =>
      !isCovered(
        this.state,
        object,
        (each) => reaches(member, each) && !avoidedBy(member).includes(each.id),
      );
    return unfitSegments(this.state, cannotRead);
  }

  /** Begins to fill gaps, and gives the bytes begun, or why there are none. `send` must follow. */
  begin(
    slot: number,
    key: Buffer,
    object: StoredObject,
    { gaps, draining }: Assessment,
    excluded: readonly number[],
    ended: Round['ended'],
  ): number | TorteError {
    if (!isCovered(this.state, object, ({ presence }) => presence === 'alive')) {
      return new TorteError('UNAVAILABLE', 'the providers that hold the only copies do not answer');
    }
    const avoid = this.unfitFor(object);
    const placed = placeGaps(this.state, this.placement, object, gaps, { avoid, excluded });
    if (placed.length === 0) {
      return noRoomError(
        this.state,
        this.placement,
        this.fences,
        wantedCopies(this.placement, object),
        gaps[0].tier,
        shardRange(object, gaps[0]).length,
      );
    }
    const pin = this.pins.pin(object.version);
    const round = {
      slot,
      key,
      object,
      pin,
      draining,
      ended,
      blocks: new Set(placed.map(({ block }) => block)),
    };
    this.rounds.set(slot, round);
    const source = new PlanSource(this.state, object);
    let bytes = 0;
    for (const { segment, block } of placed) {
      const { offset: start, length } = shardRange(object, block);
      const plan = source.plan(start, start + length, segment.provider.member);
      const request = plannedRead(plan, start, length, block);
      const batch = this.unsent.get(segment) ?? { items: [], bytes: 0 };
      this.unsent.set(segment, batch);
      batch.items.push({ round, block, request });
      batch.bytes += length;
      bytes += length;
    }
    this.bytesInFlight += bytes;
    this.send(BATCH_BYTES);
    return bytes;
  }

  send(leastBytes = 0): void {
    for (const [segment, { items, bytes }] of this.unsent) {
      if (bytes < leastBytes) continue;
      this.unsent.delete(segment);
      const blocks = packBlocks(items.map(({ block }) => block));
      const grant = { ...emptyGrant(COPIER, this.state.nextVersion()), blocks };
      this.state.record({ grant });
      const requests = items.map(({ request }) => request);
      this.batches.start(grant.id, segment.provider, requests, (status) => {
        if (status && !status.done) return;
        this.bytesInFlight -= bytes;
        this.finish(grant, items, status);
      });
    }
  }

  private finish(
    grant: GrantRecord,
    items: readonly Item[],
    status: BatchStatus | undefined,
  ): void {
    if (status) takeGrant(this.state, grant);
    else this.fences.cutOffBatch(grant);
    const made = new Map<Round, Block[]>(items.map(({ round }) => [round, []]));
    items.forEach(({ round, block, request }, at) => {
      const outcome = status?.requests.at(at);
      round.blocks.delete(block);
      if (outcome?.damage.length)
        this.scrub.report(round.key, round.object.version, outcome.damage);
      if (outcome?.state === RequestState.REQUEST_STATE_COMPLETE) {
        made.get(round)?.push(block);
        this.copiedBytes += request.length;
        return;
      }
      if (status) this.space.free([block]);
      const target = this.state.segments.get(block.segmentId);
      if (target && !outcome?.damage.length) target.provider.suspect = true;
      round.failure = outcome?.failure
        ? fromFailure(outcome.failure)
        : new TorteError('UNAVAILABLE', 'the provider that was making a copy went away');
    });
    for (const [round, blocks] of made) this.adopt(round, blocks);
  }

  private adopt(round: Round, blocks: Block[]): void {
    const object = storedObject(this.state, round.key);
    if (object?.version !== round.object.version) this.space.free(blocks);
    else if (blocks.length > 0) this.addCopies(round, object, blocks);
    if (round.blocks.size > 0) return this.waits.notify(round.slot);
    this.rounds.delete(round.slot);
    this.pins.unpin(round.pin);
    const current = object?.version === round.object.version;
    round.ended(current ? round.failure : undefined);
  }

  /** A load may meanwhile have put a shard where its new copy is, and that is no second copy. */
  private addCopies({ key, object: before }: Round, object: StoredObject, made: Block[]): void {
    const placeOf = ({ tier, shard, segmentId }: Block): string =>
      `${tier}/${shard}/${this.state.segments.get(segmentId)?.provider.info.name}`;
    const shards = new Set(made.map(({ shard }) => shard));
    const placesIn = ({ blocks }: StoredObject): string[] =>
      blocks.filter(({ shard }) => shards.has(shard)).map(placeOf);
    const taken = new Set(placesIn(object));
    for (const place of placesIn(before)) taken.delete(place);
    const doubles = made.filter((block) => taken.has(placeOf(block)));
    if (doubles.length > 0) this.space.free(doubles);
    const added = made.filter((block) => !doubles.includes(block));
    if (added.length > 0)
      this.objects.update(key, { ...object, blocks: object.blocks.concat(added) });
  }
}

/** Each round rewrites the object's record, so a larger object takes larger rounds. */
function placeGaps(
  { segments }: State,
  placement: Placement,
  object: StoredObject,
  gaps: readonly Gap[],
  { avoid, excluded }: Pick<BlockRequest, 'avoid' | 'excluded'>,
): Placed[] {
  let leftBytes = Math.min(GiB, Math.max(LEAST_ROUND_BYTES, object.size / 16));
  const copies = CACHE_TIERS.map((tier) => copiesByShard(object, tier));
  const placed: Placed[] = [];
  let previous: Segment[] = [];
  for (const gap of gaps) {
    const { tier, shard } = gap;
    const { offset, length } = shardRange(object, gap);
    const holders = CACHE_TIERS.flatMap(
      (other, at) => copies[at][Math.floor(offset / shardBytesOf(object, other))],
    );
    const others = holders.flatMap(({ segmentId }) => segments.get(segmentId) ?? []);
    const chosen: Segment[] = [];
    for (let copy = 0; copy < gap.count; copy++) {
      const runBytes = Math.min(leftBytes, object.size - offset);
      const request: BlockRequest = {
        tier,
        shard,
        bytes: length,
        runBytes,
        others: [...others, ...chosen],
        spreadFrom: [],
        avoid,
        excluded,
      };
      const next = placement.placeNear(previous.at(copy), request);
      if (!next) break;
      chosen.push(next.segment);
      placed.push(next);
      copies[CACHE_TIERS.indexOf(tier)][shard].push(next.block);
      leftBytes -= length;
    }
    previous = chosen;
    if (leftBytes <= 0) break;
  }
  return placed;
}
