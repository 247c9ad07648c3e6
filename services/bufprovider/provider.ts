// A BufProvider: its data port, its gRPC service and its session with the Master. The same class
// runs as a process of its own and inside a client that lends memory.

import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import {
  allocate,
  checksumsOf,
  Engine,
  SegmentDirectory,
  SegmentServer,
  type RdmaOptions,
  type Transport,
} from '../../packages/engine';
import type { Access } from '../../packages/protocol/auth/access';
import {
  advertisedAddress,
  formatAddress,
  parseAddressList,
  type Address,
} from '../../packages/runtime/address';
import { systemClock } from '../../packages/runtime/clock';
import { messageOf, TorteError, TransientError } from '../../packages/runtime/errors';
import { grpcDial } from '../../packages/protocol/grpc/dial';
import { listenError, serveGrpc, type GrpcServer } from '../../packages/protocol/grpc/server';
import { checkOwnCertificate } from '../../packages/protocol/grpc/tls';
import type { Log } from '../../packages/runtime/log';
import { describeLosses, type Losses } from '../../packages/protocol/losses';
import { MasterCalls } from '../../packages/protocol/grpc/master-calls';
import {
  Tier,
  type Lease,
  type ProviderInfo,
  type Welcome,
} from '../../packages/protocol/messages';
import { Session } from '../../packages/protocol/session/session';
import { BackingWorker, type BackingWorkerParts } from './backing-worker';
import { BatchRunner } from './transfers/batch-runner';
import { depart, type DrainLimits } from './segments/departure';
import type { FlushCounts } from './flush/flush-worker';
import { Diagnosis } from './diagnosis';
import { PortWatch } from './port-watch';
import { PathMonitor } from '../../packages/engine/paths/path-monitor';
import { providerService } from './grpc-service';
import { randomName } from './identity';
import type { LentSegment } from './segments/lent-segment';
import { Registrar, type Entry } from './segments/registrar';
import { stagingSegment } from './segments/staging-segment';

export interface ProviderSettings extends RdmaOptions {
  master: string;
  redisTls?: BackingWorkerParts['redisTls'];
  name?: string;
  host?: string;
  zone?: string;
  /** The gRPC service. The data port is a free one on the same host, unless it is given too. */
  listen: string;
  advertise?: string;
  dataListen?: string;
  dataAdvertise?: string;
  shmSocket?: string;
  congestion?: string;
  /** For copying from other providers. */
  transport?: readonly Transport[];
  access: Access;
}

/** It goes through these in order. One that is serving stays so while it is without a Master. */
export type ProviderPhase = 'starting' | 'joining' | 'serving' | 'draining' | 'stopping';

export interface ProviderCondition {
  name: string;
  zone: string;
  state: ProviderPhase;
  connected: boolean;
  segmentBytes: Record<'dram' | 'ssd', number>;
  bytesByTransport: Record<Transport, number>;
  fallbacks: number;
  flushes: FlushCounts;
}

/** Longer than the Master takes to see that the name's last holder has gone quiet. */
const NAME_PATIENCE_MS = 5000;
/** How long a provider that is leaving waits for its one Master, and for one of several. */
const NO_MASTER_MS = 1000;
const ELECTION_MS = 5000;

export class Provider {
  readonly info: ProviderInfo;
  /** Resolves if the provider cannot go on. */
  readonly failed: Promise<TorteError>;
  state: ProviderPhase = 'starting';
  private readonly flushes: FlushCounts = { landed: 0, failed: 0 };
  private fail!: (error: TorteError) => void;
  private readonly listen: Address;
  private readonly server: SegmentServer;
  private readonly engine: Engine;
  private readonly monitor: PathMonitor;
  private readonly portEngine: Engine;
  private readonly portWatch: PortWatch;
  private readonly directory: SegmentDirectory;
  private readonly diagnosis: Diagnosis;
  private readonly batches: BatchRunner;
  private readonly session: Session;
  private readonly calls: MasterCalls;
  private readonly registrar: Registrar;
  private readonly stopping = new AbortController();
  private grpc?: GrpcServer;
  private backing?: BackingWorker;
  private staging?: Entry;
  private refusedSinceMs?: number;
  private outOfTouch = false;
  private closing?: Promise<void>;

  constructor(
    private readonly settings: ProviderSettings,
    private readonly log: Log,
  ) {
    const addresses = parseAddressList(settings.master);
    const { host = hostname(), zone = '', congestion } = settings;
    const { shmSocket = `@torte-${randomBytes(16).toString('hex')}` } = settings;
    const { name = randomName(host) } = settings;
    this.listen = settings.access.listenAddress(settings.listen);
    checkOwnCertificate(settings.access, advertisedAddress(this.listen, settings.advertise).host);
    this.info = {
      name,
      host,
      zone,
      controlAddress: '',
      dataAddress: '',
      shmSocket,
      key: randomBytes(32),
    };
    this.diagnosis = new Diagnosis(log);
    this.failed = new Promise((resolve) => (this.fail = resolve));
    this.server = this.openDataPort();
    this.engine = new Engine({
      congestion,
      transports: settings.transport && ['local', ...settings.transport],
      rdmaDevices: settings.rdmaDevices,
      rdmaQueuePairs: settings.rdmaQueuePairs,
      onFallback: (text) => log.warn({ fallback: true }, text),
    });
    this.monitor = new PathMonitor(
      this.engine,
      systemClock,
      (faults) => this.session.reportPaths(this.monitor, faults),
      name,
    );
    this.portEngine = new Engine({ transports: ['tcp'], threads: 1 });
    this.portWatch = new PortWatch(
      this.portEngine,
      systemClock,
      (faults) => this.session.reportPaths(this.portWatch, faults),
      name,
    );
    this.directory = new SegmentDirectory(this.monitor, this.portWatch);
    this.batches = new BatchRunner({
      engine: this.monitor,
      clock: systemClock,
      allocate,
      segmentOf: (id) => this.registrar.segmentOf(id),
      loads: {
        checksumsOf,
        store: () =>
          this.backing
            ? Promise.resolve(this.backing.store)
            : Promise.reject(
                new TransientError('UNAVAILABLE', 'this provider has no backing store'),
              ),
      },
    });
    this.session = new Session(
      { addresses, dial: grpcDial(settings.access, 'provider'), clock: systemClock },
      {
        introduce: () => ({ host, zone, provider: this.info, segmentUids: this.registrar.uids }),
        welcomed: (lease, fresh, welcome) => {
          if (fresh) {
            this.batches.beginLease(lease.clusterId);
            this.directory.beginLease(lease);
          }
          this.takeUpBacking(lease, welcome);
          this.rejoined();
        },
        announced: () => undefined, // They come through SetupSegment.
        report: () => this.engine.report(this.registrar.fallbacks),
        diagnosed: (problems) => this.diagnosis.update(problems),
        interrupted: (error) => this.interrupted(error),
      },
    );
    this.calls = new MasterCalls(this.session, settings.access, 'provider');
    this.registrar = new Registrar(
      this.session,
      this.calls,
      this.server,
      this.batches,
      systemClock,
      log,
    );
  }

  /** Resolves when the segments are in the pool, however long the Master takes to appear. */
  async join(segments: readonly LentSegment[]): Promise<void> {
    const { session, server, directory, batches, registrar } = this;
    this.state = 'joining';
    for (const segment of segments) this.registrar.add(segment);
    this.grpc = await serveGrpc(
      this.listen,
      providerService({
        engine: this.engine,
        session,
        server,
        directory,
        batches,
        registrar,
        stopping: this.stopping.signal,
      }),
      this.log,
      this.settings.access,
    );
    const { host, port } = advertisedAddress(this.grpc.bound, this.settings.advertise);
    this.info.controlAddress = formatAddress(host, port);
    const welcomed = new Promise<void>((resolve) => session.onRenewal(resolve));
    session.open();
    await this.unlessFailed(welcomed.then(() => this.registrar.registerAll()));
    this.grpc.setServing(true);
    if (!this.stopping.signal.aborted) this.state = 'serving';
  }

  condition(): ProviderCondition {
    const { info, state, session, engine, registrar } = this;
    const bytesIn = (tier: Tier): number =>
      [...registrar.entries]
        .filter(({ segment }) => segment.tier === tier)
        .reduce((bytes, { segment }) => bytes + segment.medium.sizeBytes, 0);
    return {
      name: info.name,
      zone: info.zone,
      state,
      connected: session.connected,
      segmentBytes: { dram: bytesIn(Tier.TIER_DRAM), ssd: bytesIn(Tier.TIER_SSD) },
      bytesByTransport: engine.bytesByTransport(),
      fallbacks: engine.report(registrar.fallbacks).fallbacks.length,
      flushes: { ...this.flushes },
    };
  }

  async lend(segment: LentSegment, onServed?: Entry['onServed']): Promise<Entry> {
    const entry = this.registrar.add(segment, onServed);
    try {
      await this.unlessFailed(this.registrar.registerAll());
    } catch (error) {
      await this.registrar.remove(entry);
      throw error;
    }
    return entry;
  }

  entryOf(uid: Buffer): Entry | undefined {
    return [...this.registrar.entries].find(({ segment }) => segment.uid.equals(uid));
  }

  /** Unregisters a segment, and resolves when nothing touches its medium any more. */
  remove(entry: Entry): Promise<void> {
    return this.registrar.remove(entry);
  }

  /** Drains one segment as far as can be done, however long that takes, and then removes it. */
  async retire(entry: Entry): Promise<Losses> {
    const { signal } = this.stopping;
    const losses = await this.drain([entry], { timeoutMs: Infinity, signal }, Infinity);
    if (!signal.aborted) await this.remove(entry);
    return losses;
  }

  /** Drains DRAM, serving meanwhile, and closes. What outlives the process keeps its place. */
  async leave(limits: DrainLimits): Promise<Losses> {
    this.state = 'draining';
    const dram = [...this.registrar.entries].filter(
      ({ segment }) => segment.tier === Tier.TIER_DRAM && !segment.outlivesProcess,
    );
    const hasStandbys = parseAddressList(this.settings.master).length > 1;
    const losses = await this.drain(dram, limits, hasStandbys ? ELECTION_MS : NO_MASTER_MS);
    await this.close();
    return losses;
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async drain(entries: Entry[], limits: DrainLimits, patienceMs: number): Promise<Losses> {
    const { session, calls, info } = this;
    const segmentIds = (): number[] => entries.flatMap(({ served }) => served?.id ?? []);
    const segments = segmentIds();
    if (segments.length > 0) this.log.info({ segments }, 'draining');
    const parts = { provider: info.name, session, calls, segmentIds, patienceMs };
    const losses = await depart(parts, limits);
    const { lostObjects, cause } = losses;
    if (lostObjects !== 0) this.log.warn({ segments, lostObjects }, describeLosses(losses));
    else if (segments.length > 0) this.log.info({ segments, cause }, 'nothing is lost');
    return losses;
  }

  private async shutDown(): Promise<void> {
    this.state = 'stopping';
    this.stopping.abort();
    this.grpc?.setServing(false);
    await this.backing?.close();
    await this.registrar.close(({ outlivesProcess }) => !outlivesProcess);
    await this.batches.close();
    this.monitor.close();
    this.portWatch.close();
    await Promise.all([this.session.report(), this.engine.close(), this.portEngine.close()]);
    this.session.close();
    this.calls.close();
    this.grpc?.close();
    await this.server.close();
  }

  private openDataPort(): SegmentServer {
    const { dataListen, dataAdvertise, advertise, access, congestion, rdmaDevices } = this.settings;
    const { host, port } = dataListen
      ? access.listenAddress(dataListen)
      : { host: this.listen.host, port: 0 };
    const controlHost = advertise && advertisedAddress(this.listen, advertise).host;
    const told = advertisedAddress({ host, port }, dataAdvertise ?? controlHost);
    const { key, shmSocket } = this.info;
    try {
      const server = new SegmentServer({ host, port, key, shmSocket, congestion, rdmaDevices });
      this.info.dataAddress = formatAddress(told.host, told.port || server.port);
      return server;
    } catch (error) {
      throw error instanceof TorteError
        ? error
        : listenError(formatAddress(host, port), messageOf(error));
    }
  }

  private async unlessFailed(work: Promise<void>): Promise<void> {
    const error = await Promise.race([work, this.failed]);
    if (error) throw error;
  }

  private takeUpBacking({ clusterId }: Lease, welcome: Welcome): void {
    if (this.stopping.signal.aborted || this.backing?.carryOn(welcome)) return;
    const { flushes, session, monitor: engine, log } = this;
    void this.backing?.close();
    if (welcome.backingUrl) {
      const { redisTls, access } = this.settings;
      this.backing = new BackingWorker(
        { flushes, session, engine, log, redisTls, access },
        clusterId,
        welcome,
      );
      this.staging ??= this.registrar.add(stagingSegment());
    } else {
      if (this.staging) void this.registrar.remove(this.staging);
      this.backing = this.staging = undefined;
    }
  }

  private rejoined(): void {
    if (this.outOfTouch) this.log.info({ master: this.session.address }, 'reached the Master');
    this.outOfTouch = false;
    this.refusedSinceMs = undefined;
    this.registrar.registerAll().catch((error: unknown) => {
      if (!(error instanceof TorteError)) throw error;
      // Its token has just been withdrawn. That ends the session too, and the next one registers.
      if (error.code !== 'DENIED') this.fail(error);
    });
  }

  private interrupted(error: TorteError): void {
    // One that has joined holds objects, which stopping would lose, and may yet be given a new token.
    const awaitsToken = error.code === 'DENIED' && this.session.lease !== undefined;
    if (!(error instanceof TransientError) && !awaitsToken) return this.fail(error);
    if (error.code === 'CONFLICT') {
      this.refusedSinceMs ??= performance.now();
      if (performance.now() - this.refusedSinceMs > NAME_PATIENCE_MS) this.fail(error);
    }
    if (!this.outOfTouch) this.log.warn({ cause: error.message }, 'waiting for a Master');
    this.outOfTouch = true;
  }
}
