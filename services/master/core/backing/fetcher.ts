// Has providers read ranges of a backing object into their own blocks, or only measure them, and
// gathers the checksums of what they read. The blocks are under a grant until the fetch is over.

import { fromFailure } from '../../../../packages/protocol/failures';
import { checksumBytes } from '../../../../packages/protocol/limits';
import {
  RequestState,
  type BackingObject,
  type GrantRecord,
  type TransferRequest,
} from '../../../../packages/protocol/messages';
import { TransientError, type TorteError } from '../../../../packages/runtime/errors';
import { MiB } from '../../../../packages/runtime/sizes';
import { packBlocks, type Block } from '../index/blocks';
import type { Fences } from '../space/fences';
import { COPIER, emptyGrant, takeGrant } from '../space/grants';
import { readRequest } from '../space/plans';
import type { Space } from '../space/space';
import { BROKEN, GOOD, hasLoadRoute, stagingOf, storeRoute } from '../state/backing-routes';
import type { BatchListener, Batches } from '../state/batches';
import type { Provider } from '../state/membership';
import type { State } from '../state/state';

export interface Piece {
  start: number;
  length: number;
  provider: Provider;
  block?: Block;
}

interface Batch {
  pieces: Piece[];
  /** Holds the blocks from the first. Each batch is given a grant under its own id when it starts. */
  grant: GrantRecord;
}

const BATCH_BYTES = 64 * MiB;
const BATCHES_AT_ONCE = 4;

export class Fetcher {
  private readonly sounding = new Set<Provider>();

  constructor(
    private readonly state: State,
    private readonly batches: Batches,
    private readonly space: Space,
    private readonly fences: Fences,
  ) {}

  /**
   * `pieces` are in order and join up. With their checksums, `done` is also handed their blocks. With
   * an error, the blocks have been seen to. It is called in a later event. Providers that fail join `failed`.
   */
  fetch(
    source: BackingObject,
    pieces: readonly Piece[],
    failed: Set<Provider>,
    progress: () => void,
    done: (checksums: Buffer | TorteError) => void,
  ): void {
    const origin = pieces[0].start;
    const checksums = Buffer.alloc(
      checksumBytes(pieces.reduce((sum, { length }) => sum + length, 0)),
    );
    const waiting = batchesOf(pieces).map((some) => ({
      pieces: some,
      grant: this.grantFor(some),
    }));
    const held: GrantRecord[] = [];
    let running = 0;
    let error: TorteError | undefined;

    const start = (batch: Batch): void => {
      takeGrant(this.state, batch.grant);
      const grant = this.grantFor(batch.pieces);
      const requests = batch.pieces.map((piece) => requestFor(source, piece));
      running++;
      const { provider } = batch.pieces[0];
      const listener: BatchListener = (status) => {
        if (status && !status.done) return progress();
        running--;
        if (status) held.push(grant);
        else this.fences.cutOffBatch(grant);
        batch.pieces.forEach(({ start: offset, length }, at) => {
          const { state, failure, checksums: read } = status?.requests.at(at) ?? {};
          if (
            state === RequestState.REQUEST_STATE_COMPLETE &&
            read?.length === checksumBytes(length)
          ) {
            checksums.set(read, checksumBytes(offset - origin));
          } else {
            failed.add(provider);
            error ??= failure
              ? fromFailure(failure)
              : new TransientError(
                  'UNAVAILABLE',
                  'a provider went away, or lost the backing store, during a load',
                );
          }
        });
        if (!status && storeRoute(provider) > before) this.soundOthers(source);
        progress();
        advance();
      };
      const before = storeRoute(provider);
      this.batches.start(grant.id, provider, requests, listener, () =>
        this.isHopeless(provider, before),
      );
    };
    const advance = (): void => {
      while (!error && running < BATCHES_AT_ONCE && waiting.length > 0)
        start(waiting.splice(0, 1)[0]);
      if (running > 0) return;
      const grants = [...held, ...waiting.map(({ grant }) => grant)];
      const blocks = grants.flatMap((grant) => takeGrant(this.state, grant));
      if (error) this.space.free(blocks);
      done(error ?? checksums);
    };
    advance();
  }

  /** A store gives up on a provider whose route has got worse only if there is a good one. */
  private isHopeless(provider: Provider, before: number): boolean {
    const route = storeRoute(provider);
    if (route === BROKEN && this.state.settings.evict !== 'none') return true;
    return route > before && hasLoadRoute(this.state, undefined, undefined, GOOD);
  }

  /**
   * A provider finds out that its reads hang only by reading. So that a cache's get does not wait for
   * each in turn, all the rest read one byte at once. What counts is the faults that they then report.
   */
  private soundOthers(source: BackingObject): void {
    const { state, sounding } = this;
    if (state.settings.evict === 'none') return;
    for (const provider of state.providers.values()) {
      const isBroken = (): boolean => storeRoute(provider) === BROKEN;
      if (sounding.has(provider) || isBroken() || !stagingOf(provider)) continue;
      sounding.add(provider);
      const requests = [requestFor(source, { start: 0, length: 1, provider })];
      const listener: BatchListener = (status) => {
        if (!status || status.done) sounding.delete(provider);
      };
      this.batches.start(state.nextVersion(), provider, requests, listener, isBroken);
    }
  }

  private grantFor(pieces: readonly Piece[]): GrantRecord {
    const blocks = packBlocks(pieces.flatMap(({ block }) => block ?? []));
    const grant = { ...emptyGrant(COPIER, this.state.nextVersion()), blocks };
    this.state.record({ grant });
    return grant;
  }
}

function batchesOf(pieces: readonly Piece[]): Piece[][] {
  const batches: Piece[][] = [];
  let bytes = Infinity;
  pieces.forEach((piece, at) => {
    if (bytes >= BATCH_BYTES || piece.provider !== pieces[at - 1].provider) {
      batches.push([]);
      bytes = 0;
    }
    batches[batches.length - 1].push(piece);
    bytes += piece.length;
  });
  return batches;
}

function requestFor({ key, tag }: BackingObject, { start, length, block }: Piece): TransferRequest {
  return { ...readRequest(length, block), backing: { key, tag, start } };
}
