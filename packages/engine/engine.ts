// The TypeScript wrapper of the native transfer engine. It holds every transfer's memory until the
// native side has let go of it, and starts all that one tick submitted together.

import { TorteError } from '../runtime/errors';
import { IdMap } from '../runtime/id-map';
import { Spin } from '../runtime/spin';
import { MAX_REPORTED_FALLBACKS } from '../protocol/limits';
import type { NicPair, TransportReport } from '../protocol/messages';
import { addon, type NativeEngine, type NativeResults } from './addon';
import { DEFAULT_CONGESTION, DEFAULT_STALL_MS, defaultThreads } from './defaults';
import type { RdmaOptions } from './rdma';
import { withTorteErrors } from './refusals';
import {
  TRANSPORTS,
  type Identity,
  type RemoteSegment,
  type Transfer,
  type TransferResult,
  type Transport,
} from './transfer';

export interface EngineOptions extends RdmaOptions {
  /** Those allowed; the engine keeps its own order of preference. Default: all. */
  transports?: readonly Transport[];
  /** For sockets, and as many again for copies: 1 to 64. Default: the cores, up to 4. */
  threads?: number;
  /** How long a connection with work pending may make no progress. Default: 2000. */
  stallMs?: number;
  /** TCP congestion control. If it is refused: reno, then the system's. Default: cubic. */
  congestion?: string;
  /** 1 to 64. Default: one for each thread. */
  connectionsPerPeer?: number;
  /** Told of each fallback once, when `report` or `close` first finds it. */
  onFallback?: (text: string) => void;
}

interface Pending {
  done: (result: TransferResult) => void;
  /** Held so that the collector cannot free what native threads are using. */
  buffers: Transfer['buffers'];
  checksums: Transfer['checksums'];
}

const CLEAN: TransferResult = Object.freeze({ state: 'COMPLETE', faults: Object.freeze([]) });

const MAX_REMEMBERED_FALLBACKS = 1024;

export class Engine {
  private readonly native: NativeEngine;
  private readonly pending = new IdMap<Pending>();
  private readonly probedBytes = new Map<Transport, number>();
  private readonly spin = new Spin();
  private lastId = 0;
  private readonly onFallback: EngineOptions['onFallback'];
  private readonly toldFallbacks = new Set<string>();
  private flushDue = false;
  private keptAlive = false;
  private closing: Promise<void> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(options: EngineOptions = {}) {
    const transports = options.transports ?? TRANSPORTS;
    for (const name of transports) {
      if (!TRANSPORTS.includes(name)) {
        throw new TorteError(
          'INVALID',
          `${JSON.stringify(name)} is not a transport: choose from ${TRANSPORTS.join(', ')}`,
        );
      }
    }
    const threads = options.threads ?? defaultThreads();
    this.onFallback = options.onFallback;
    this.native = withTorteErrors(
      () =>
        new (addon().Engine)(
          transports,
          threads,
          options.stallMs ?? DEFAULT_STALL_MS,
          options.congestion ?? DEFAULT_CONGESTION,
          options.connectionsPerPeer ?? threads,
          (results) => this.deliver(results),
          options.rdmaDevices ?? [],
          options.rdmaQueuePairs ?? 0,
        ),
    );
  }

  /** Cancels every transfer, forgets every segment, and so closes connections and mappings. */
  setIdentity(identity: Identity): void {
    if (!this.closing) this.native.setIdentity(identity.clusterId, identity.memberId);
  }

  /** Does nothing for a known descriptor, and replaces a changed one. Connects on first use. */
  addSegment(segment: RemoteSegment): void {
    if (this.closing) return;
    const { id, sizeBytes, dataAddress, shmSocket, credential } = segment;
    this.native.addSegment(
      id,
      sizeBytes,
      dataAddress,
      shmSocket,
      credential,
      segment.nvmeof,
      Boolean(segment.rdma?.keys.length),
    );
  }

  /** Its pending requests fail with `unknown-segment`. */
  removeSegment(id: number): void {
    this.native.removeSegment(id);
  }

  /**
   * Calls `done` once, and never before returning. Throws for a malformed transfer, and then never
   * calls it. Until then the buffers must not be detached or resized.
   */
  submit(transfer: Transfer, done: (result: TransferResult) => void): number {
    if (this.closing) throw new TorteError('INVALID', 'the engine is closed: create another');
    const { opcode, plan, start, length, checksums } = transfer;
    const buffers = transfer.buffers.slice();
    const id = ++this.lastId;
    this.native.stage(id, opcode === 'WRITE', plan, start, length, buffers, checksums);
    const ended =
      transfer.probes === undefined ? done : this.uncounted(transfer.probes, length, done);
    this.pending.set(id, { done: ended, buffers, checksums });
    if (!this.flushDue) {
      this.flushDue = true;
      process.nextTick(this.flush);
    }
    return id;
  }

  /** The result still arrives, as CANCELED unless the transfer had already ended. */
  cancel(id: number): void {
    if (this.pending.has(id)) this.native.cancel(id);
  }

  /** Bytes of the requests that succeeded, since the engine was made. */
  bytesByTransport(): Record<Transport, number> {
    const moved = {
      local: 0,
      shm: 0,
      rdma: 0,
      tcp: 0,
      nvmeof: 0,
      ...this.native.bytesByTransport(),
    };
    for (const [name, bytes] of this.probedBytes) moved[name] = Math.max(0, moved[name] - bytes);
    return moved;
  }

  /** The transport that last moved bytes of this segment. */
  transportOf(segmentId: number): Transport | undefined {
    return this.native.transportOf(segmentId);
  }

  /** Sets up the queue pairs to a segment now, instead of on first use. */
  async connectRdma(segmentId: number): Promise<NicPair[]> {
    return withTorteErrors(() => this.native.connectRdma(segmentId));
  }

  /** `others` are the caller's own fallbacks, to be told and reported alike. */
  report(others: readonly string[] = []): TransportReport {
    const fallbacks = [...others, ...this.native.fallbacks()];
    for (const text of fallbacks) {
      // The cause follows the colon, and one outage is met in several ways.
      const [subject] = text.split(': ');
      if (this.toldFallbacks.has(subject) || this.toldFallbacks.size >= MAX_REMEMBERED_FALLBACKS)
        continue;
      this.toldFallbacks.add(subject);
      this.onFallback?.(text);
    }
    const moved = Object.entries(this.bytesByTransport()).filter(([, bytes]) => bytes > 0);
    return {
      bytesByTransport: Object.fromEntries(moved),
      fallbacks: fallbacks.slice(0, MAX_REPORTED_FALLBACKS),
    };
  }

  /** Cancels what is pending, and resolves after every result has been delivered. */
  close(): Promise<void> {
    return (this.closing ??= new Promise<void>((resolve) => {
      this.report();
      this.onIdle = resolve;
      for (const [id] of this.pending.entries()) this.native.cancel(id);
      if (this.pending.size === 0) resolve();
    }).then(() => this.native.close()));
  }

  private uncounted(segmentId: number, bytes: number, done: Pending['done']): Pending['done'] {
    return (result) => {
      const name = result.state === 'COMPLETE' && this.transportOf(segmentId);
      if (name) this.probedBytes.set(name, (this.probedBytes.get(name) ?? 0) + bytes);
      done(result);
    };
  }

  private readonly flush = (): void => {
    this.flushDue = false;
    this.keepAliveIfBusy();
    this.native.flush(this.pending.size);
    if (this.pending.size === 1) this.spin.start();
  };

  private deliver(results: NativeResults): void {
    this.spin.stop();
    for (const result of results) {
      const clean = typeof result === 'number';
      const id = clean ? result : result.id;
      const pending = this.pending.get(id);
      this.pending.delete(id);
      try {
        pending?.done(clean ? CLEAN : { state: result.state, faults: result.faults });
      } catch (error) {
        // Still an uncaught exception, but the rest of the batch gets its results.
        process.nextTick(() => {
          throw error;
        });
      }
    }
    this.keepAliveIfBusy();
    if (this.pending.size === 0) this.onIdle?.();
  }

  private keepAliveIfBusy(): void {
    const busy = this.pending.size > 0;
    if (busy !== this.keptAlive) this.native.keepAlive((this.keptAlive = busy));
  }
}
