// Reads of objects that the pool does not keep, because it is full or they ask for no copies. A window
// is fetched into a provider's staging segment, pinned for those who asked, and freed when they let go.

import {
  CHECKSUM_SPAN_BYTES,
  checksumBytes,
  MAX_HELD_PER_MEMBER,
  MAX_SHARD_BYTES,
} from '../../../../packages/protocol/limits';
import { Tier } from '../../../../packages/protocol/messages';
import { packPlan } from '../../../../packages/protocol/plan';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { Fifo } from '../../../../packages/runtime/fifo';
import { MiB } from '../../../../packages/runtime/sizes';
import type { Block } from '../index/blocks';
import { keyName } from '../index/metadata';
import { blockOffset } from '../slabs/slab-block';
import type { Pins } from '../space/pins';
import type { Placement } from '../space/placement';
import type { Space } from '../space/space';
import { worseSegments } from '../state/backing-routes';
import type { Member, Segment } from '../state/membership';
import type { State } from '../state/state';
import type { Fetcher, Piece } from './fetcher';
import { altered, verify, type Loads, type Source } from './loads';

export interface Window {
  /** What to pin, at once, in place of a version. */
  pin: number;
  plan: Buffer;
  checksums: Buffer;
  end: number;
}

export interface WindowReader {
  readonly member: Member;
  done(window: Window | TorteError): void;
  progress(): void;
}

interface Wanted {
  name: string;
  source: Source;
  start: number;
  length: number;
  readers: WindowReader[];
}

const WINDOW_BYTES = 8 * MiB;
const PIECE_BYTES = MiB;

export class StagedReads {
  private readonly wanted = new Map<string, Wanted>();
  private readonly waiting = new Fifo<Wanted>();

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly pins: Pins,
    private readonly fetcher: Fetcher,
    private readonly loads: Loads,
  ) {}

  /** Gives a window that begins with `from` and ends at `to` or before. */
  read(source: Source, from: number, to: number, reader: WindowReader): void {
    const { size, key, tag, version } = source.found;
    if (this.placement.segmentsOf(Tier.TIER_STAGING).length === 0) {
      throw new TransientError(
        'UNAVAILABLE',
        'no provider is running that could read the backing store',
      );
    }
    const unverifiable = version > 0 && !source.checksums;
    if (unverifiable && size > WINDOW_BYTES) return this.measure(source, from, to, reader);
    const start = unverifiable ? 0 : from - (from % CHECKSUM_SPAN_BYTES);
    const wholeSpans = unverifiable
      ? size
      : Math.ceil(to / CHECKSUM_SPAN_BYTES) * CHECKSUM_SPAN_BYTES;
    const length = Math.min(size, wholeSpans, start + WINDOW_BYTES) - start;
    // A reader with broken paths may need the window on another provider than the rest do.
    const whose = reader.member.paths ? reader.member.id : '';
    const name = `${whose} ${start}+${length} ${tag.length} ${tag}${keyName(key)}`;
    if (this.wanted.get(name)?.readers.push(reader)) return;
    if (this.wanted.size >= MAX_HELD_PER_MEMBER) {
      throw new TransientError('UNAVAILABLE', 'too many reads are waiting for the backing store');
    }
    const wanted = { name, source, start, length, readers: [reader] };
    this.wanted.set(name, wanted);
    this.waiting.push(wanted);
    this.tick();
  }

  tick(): void {
    for (let next = this.waiting.first; next; next = this.waiting.first) {
      const pieces = this.place(next);
      if (!pieces) {
        this.space.awaitFreed(() => this.tick());
        return;
      }
      this.waiting.shift();
      const wanted = next;
      const progress = (): void => wanted.readers.forEach((reader) => reader.progress());
      const { source, readers } = wanted;
      this.fetcher.fetch(source.found, pieces, source.failed, progress, (checksums) => {
        if (
          checksums instanceof TorteError &&
          this.loads.mayRetry(source, readers[0].member, checksums)
        ) {
          this.waiting.push(wanted);
          this.tick();
        } else {
          this.deliver(wanted, pieces, checksums);
        }
      });
    }
  }

  /** With only a digest to go by, no part can be trusted until all has been read once. */
  private measure(source: Source, from: number, to: number, reader: WindowReader): void {
    const resume = (error?: TorteError): void => {
      try {
        if (error) throw error;
        this.read(source, from, to, reader);
      } catch (failure) {
        if (!(failure instanceof TorteError)) throw failure;
        reader.done(failure);
      }
    };
    const waiter = { done: resume, progress: () => reader.progress() };
    if (source.measuring?.push(waiter)) return;
    const measuring = (source.measuring = [waiter]);
    const segments = this.stagingFor(source, undefined);
    const pieces: Piece[] = [];
    for (let start = 0; start < source.found.size; start += MAX_SHARD_BYTES) {
      const { provider } = segments[pieces.length % segments.length];
      pieces.push({
        start,
        length: Math.min(MAX_SHARD_BYTES, source.found.size - start),
        provider,
      });
    }
    this.fetcher.fetch(
      source.found,
      pieces,
      source.failed,
      () => measuring.forEach((each) => each.progress()),
      (checksums) => {
        source.usedMs = this.state.nowMs;
        source.measuring = undefined;
        let error: TorteError | undefined;
        // With neither an error nor checksums, the readers begin to measure again.
        if (checksums instanceof TorteError) {
          if (!this.loads.mayRetry(source, undefined, checksums)) error = checksums;
        } else {
          error = verify(source, checksums);
          if (!error) source.checksums = checksums;
        }
        error &&= this.loads.giveUp(source, error);
        for (const each of measuring) each.done(error);
      },
    );
  }

  private stagingFor({ failed }: Source, reader: Member | undefined): Segment[] {
    const segments = this.placement.segmentsOf(Tier.TIER_STAGING);
    const worse = worseSegments(this.state, segments, reader, failed);
    return segments.filter(({ id }) => !worse.includes(id));
  }

  private place({ source, readers, start, length }: Wanted): Required<Piece>[] | undefined {
    const segments = this.stagingFor(source, readers[0].member);
    const first = Math.floor(this.state.environment.random() * segments.length);
    for (let n = 0; n < segments.length; n++) {
      const { id: segmentId, allocator, provider } = segments[(first + n) % segments.length];
      const pieces: Required<Piece>[] = [];
      for (let at = 0; at < length; at += PIECE_BYTES) {
        const bytes = Math.min(PIECE_BYTES, length - at);
        const handle = allocator?.allocate(bytes) ?? -1;
        if (handle < 0) break;
        const block: Block = { segmentId, tier: Tier.TIER_DRAM, shard: 0, handle };
        pieces.push({ start: start + at, length: bytes, provider, block });
      }
      if (pieces.length === Math.ceil(length / PIECE_BYTES)) return pieces;
      this.placement.giveBack(pieces.map(({ block }) => block));
    }
    return undefined;
  }

  private deliver(
    { name, source, start, length, readers }: Wanted,
    pieces: Required<Piece>[],
    checksums: Buffer | TorteError,
  ): void {
    this.wanted.delete(name);
    const pin = this.state.nextVersion();
    const requests = pieces.map((piece) => ({
      sourceOffset: piece.start,
      segmentId: piece.block.segmentId,
      targetOffset: blockOffset(piece.block.handle),
      length: piece.length,
      rank: 0,
    }));
    const outcome =
      checksums instanceof TorteError
        ? checksums
        : (checkWindow(source, start, checksums) ?? {
            pin,
            plan: packPlan(requests),
            checksums,
            end: start + length,
          });
    const window = outcome instanceof TorteError ? this.loads.giveUp(source, outcome) : outcome;
    source.usedMs = this.state.nowMs;
    for (const reader of readers) reader.done(window);
    if (!(checksums instanceof TorteError))
      this.pins.retire(
        pin,
        pieces.map(({ block }) => block),
      );
  }
}

function checkWindow(source: Source, start: number, checksums: Buffer): TorteError | undefined {
  if (!source.checksums) return verify(source, checksums);
  const expected = source.checksums.subarray(
    checksumBytes(start),
    checksumBytes(start) + checksums.length,
  );
  return expected.equals(checksums)
    ? undefined
    : altered(source.found.key, 'does not match its checksums in');
}
