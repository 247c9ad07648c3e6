// Keeps a provider's segments registered with the Master, and served under the ids that it gave.
// A segment is used only once both are so.

import type { SegmentMedium, SegmentServer } from '../../../packages/engine';
import { sleep, type Clock } from '../../../packages/runtime/clock';
import { messageOf, TorteError, TransientError } from '../../../packages/runtime/errors';
import type { Log } from '../../../packages/runtime/log';
import type { MasterCalls } from '../../../packages/protocol/grpc/master-calls';
import type { Lease, RdmaAccess } from '../../../packages/protocol/messages';
import type { Session } from '../../../packages/protocol/session/session';
import type { BatchRunner } from '../transfers/batch-runner';
import type { DirectWriters, LentSegment, Place } from './lent-segment';

export interface Entry {
  segment: LentSegment;
  served?: Place;
  /** The session's attempt in which the Master last confirmed that id. */
  confirmedIn?: number;
  /** Told each id that the segment is served under. */
  onServed?: (id: number) => void;
  /** The last time that it started over, which a removal must wait for. */
  startedOver?: Promise<void>;
  /** Why NICs cannot reach it, though there are some. */
  fallback?: string;
  pinned?: SegmentMedium;
  pinning?: Promise<unknown>;
}

const placeOf = (entry: Entry): Place | undefined => entry.served ?? entry.segment.place;

const CALL_TIMEOUT_MS = 5000;
const UNREGISTER_TIMEOUT_MS = 1000;
const RETRY_MS = 100;

export class Registrar {
  readonly entries = new Set<Entry>();
  private queue: Promise<unknown> = Promise.resolve();
  private lastSequence = 0;
  private closed = false;

  constructor(
    private readonly session: Session,
    private readonly calls: Pick<MasterCalls, 'call'>,
    private readonly server: Pick<SegmentServer, 'serve' | 'withdraw' | 'pin' | 'unpin'>,
    private readonly batches: Pick<BatchRunner, 'release'>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get uids(): Buffer[] {
    return [...this.entries].map(({ segment }) => segment.uid);
  }

  get directWriters(): DirectWriters[] {
    return [...this.entries].flatMap(({ segment }) => segment.directWriters ?? []);
  }

  get fallbacks(): string[] {
    return [...this.entries].flatMap(({ fallback }) => fallback ?? []);
  }

  segmentOf(id: number): LentSegment | undefined {
    for (const { segment, served } of this.entries) if (served?.id === id) return segment;
    return undefined;
  }

  add(segment: LentSegment, onServed?: Entry['onServed']): Entry {
    const entry = { segment, onServed };
    this.entries.add(entry);
    return entry;
  }

  /** Resolves when the Master knows that every segment is served. */
  registerAll(): Promise<void> {
    return this.inTurn(async () => {
      while (!this.closed) {
        try {
          if (await this.tryRegisterAll()) return;
        } catch (error) {
          if (!(error instanceof TransientError)) throw error;
        }
        await sleep(this.clock, RETRY_MS);
      }
    });
  }

  /** The Master is told if it can be. If not, it learns from this provider's next Hello. */
  async remove(entry: Entry): Promise<void> {
    if (this.entries.delete(entry)) await this.withdraw(entry, true);
  }

  /** Stops serving every segment, and unregisters those for which `unregisters` holds. */
  async close(unregisters: (segment: LentSegment) => boolean): Promise<void> {
    this.closed = true;
    await this.queue;
    await Promise.all([...this.entries].map((e) => this.withdraw(e, unregisters(e.segment))));
  }

  private async withdraw(entry: Entry, unregister: boolean): Promise<void> {
    await entry.startedOver?.catch(() => undefined);
    await entry.pinning;
    const { segment, served } = entry;
    if (served && unregister) await this.unregister(served.id);
    await this.stopServing(entry);
    await segment.close();
  }

  private async unregister(segmentId: number): Promise<void> {
    if (!this.session.connected) return;
    const request = { lease: this.session.lease, segmentId };
    await this.calls
      .call((master) => master.unregisterSegment.bind(master), request, UNREGISTER_TIMEOUT_MS)
      .catch((error: unknown) => {
        if (!(error instanceof TorteError)) throw error;
        this.log.debug({ segment: segmentId, cause: error.message }, 'could not unregister');
      });
  }

  /** Resolves when neither a peer nor a batch of this provider's touches the medium. */
  private async stopServing(entry: Entry): Promise<void> {
    const id = entry.served?.id;
    entry.served = undefined;
    if (id !== undefined) await Promise.all([this.batches.release(id), this.server.withdraw(id)]);
    else if (entry.pinned) this.server.unpin(entry.pinned);
    entry.pinned = undefined;
  }

  private async tryRegisterAll(): Promise<boolean> {
    const { session } = this;
    const { lease, attempt } = session;
    if (!lease || !session.connected) return false;
    const ids: number[] = [];
    // Ids from another cluster mean nothing in this one, and could collide with new ones.
    for (const entry of this.entries) {
      if (entry.served?.clusterId.equals(lease.clusterId) === false)
        await this.startOver(entry, lease);
    }
    for (const entry of this.entries) {
      const confirmed = entry.confirmedIn === attempt ? entry.served?.id : undefined;
      ids.push(confirmed ?? (await this.register(entry, lease)));
      entry.confirmedIn = attempt;
    }
    if (session.attempt !== attempt) return false;
    return new Promise((resolve) => session.declareServing(ids, resolve));
  }

  private async register(entry: Entry, lease: Lease): Promise<number> {
    const { uid, tier, medium, nvmeof } = entry.segment;
    const rdma = await this.pin(entry);
    const sequence = ++this.lastSequence;
    const request = { lease, uid, tier, sizeBytes: medium.sizeBytes, nvmeof, rdma, sequence };
    const { segmentId: id } = await this.calls.call(
      (master) => master.registerSegment.bind(master),
      request,
      CALL_TIMEOUT_MS,
    );
    const place = placeOf(entry);
    const moved = place?.id !== id || !place.clusterId.equals(lease.clusterId);
    if (this.entries.has(entry) && moved) await this.startOver(entry, lease);
    if (this.entries.has(entry) && !entry.segment.uid.equals(uid)) {
      await this.unregister(id);
      return this.register(entry, lease);
    }
    // Memory that has started over has new keys.
    if (this.entries.has(entry) && rdma && entry.pinned !== entry.segment.medium) {
      return this.register(entry, lease);
    }
    await entry.segment.directWriters?.admitAt({ clusterId: lease.clusterId, id });
    if (!this.entries.has(entry)) await this.unregister(id);
    if (!this.entries.has(entry) || entry.served) return id;
    this.server.serve(lease.clusterId, id, entry.segment.medium);
    entry.served = { clusterId: lease.clusterId, id };
    entry.segment.servedAt?.(entry.served);
    entry.onServed?.(id);
    return id;
  }

  private async pin(entry: Entry): Promise<RdmaAccess | undefined> {
    const { medium } = entry.segment;
    if (medium.address === undefined || !this.entries.has(entry)) return undefined;
    entry.fallback = undefined;
    const pinning = this.server.pin(medium).then(
      (keys) => {
        entry.pinned = medium;
        return keys.length > 0 ? { keys } : undefined;
      },
      (error: unknown) => {
        entry.fallback = `a segment is served without rdma: ${messageOf(error)}`;
        return undefined;
      },
    );
    entry.pinning = pinning;
    return pinning;
  }

  private async startOver(entry: Entry, { clusterId }: Lease): Promise<void> {
    const place = placeOf(entry);
    if (!place) return;
    const cause = place.clusterId.equals(clusterId)
      ? 'its record is gone'
      : 'it is of another cluster';
    this.log.warn(
      { segment: place.id, cause },
      'the Master no longer knows this segment: it starts empty',
    );
    entry.startedOver = this.stopServing(entry).then(async () => {
      entry.segment = await entry.segment.startOver();
    });
    await entry.startedOver;
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.queue.then(work);
    this.queue = turn.catch(() => undefined);
    return turn;
  }
}
