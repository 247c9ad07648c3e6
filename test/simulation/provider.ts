// A provider's machine: its media, and the real session, registrar, service, batch runner and flush
// worker, wired as services/bufprovider/provider.ts wires them.

import { PathMonitor } from '../../packages/engine/paths/path-monitor';
import { PortWatch } from '../../services/bufprovider/port-watch';
import type { JobSource } from '../../packages/backing/queue/flush-queue';
import { LONG_POLL_MS } from '../../packages/backing/queue/queue-local';
import { SegmentDirectory } from '../../packages/engine';
import { TransientError } from '../../packages/runtime/errors';
import { Tier, type ProviderInfo } from '../../packages/protocol/messages';
import { Session } from '../../packages/protocol/session/session';
import { MiB } from '../../packages/runtime/sizes';
import { BatchRunner } from '../../services/bufprovider/transfers/batch-runner';
import { FlushWorker } from '../../services/bufprovider/flush/flush-worker';
import { providerService } from '../../services/bufprovider/grpc-service';
import type { LentSegment, Place } from '../../services/bufprovider/segments/lent-segment';
import { Registrar } from '../../services/bufprovider/segments/registrar';
import { StoreWatch } from '../../services/bufprovider/store-watch';
import { DataServer } from './model/data-server';
import { SimulatedEngine } from './model/engine';
import { dialFrom, digestsOf, masterCalls } from './model/grpc';
import { checksumsOf } from './model/memory';
import type { Lending } from './shape';
import type { Testbed } from './testbed';
import { Process } from './world';

const STAGING_BYTES = 8 * MiB;

export class ProviderNode {
  process!: Process;
  private readonly lent = new Map<Tier, LentSegment>();
  private lives = 0;

  constructor(
    private readonly testbed: Testbed,
    readonly name: string,
    private readonly lending: Lending,
  ) {}

  start(): void {
    const { testbed, name, lending } = this;
    const { world, memory, shape } = testbed;
    const clock = (this.process = new Process(world, name));
    const { log } = clock;
    const address = `${name}:${7500 + ++this.lives}`;
    const place = { host: name, zone: '' };
    const addresses = { controlAddress: address, dataAddress: address, shmSocket: '' };
    const info: ProviderInfo = { name, ...place, ...addresses, key: world.random.bytes(32) };
    const server = new DataServer(clock, memory);
    const engine: SimulatedEngine = new SimulatedEngine(testbed, clock, {
      batchOf: (id) => batchOf(batches, id),
    });
    const monitor: PathMonitor = new PathMonitor(
      engine,
      clock,
      (faults) => session.reportPaths(monitor, faults),
      name,
    );
    const portEngine = new SimulatedEngine(testbed, clock, { tcpOnly: true });
    const portWatch: PortWatch = new PortWatch(
      portEngine,
      clock,
      (faults) => session.reportPaths(portWatch, faults),
      name,
    );
    const directory = new SegmentDirectory(monitor, portWatch);
    const { allocate } = memory;
    const batches = new BatchRunner({
      engine: monitor,
      clock,
      allocate,
      segmentOf: (id) => registrar.segmentOf(id),
      loads: { checksumsOf, store: () => Promise.resolve(store) },
    });
    const polls = new Set<() => void>();
    const session: Session = new Session(
      { addresses: testbed.masterAddresses, dial: dialFrom(testbed, clock), clock },
      {
        introduce: () => ({ ...place, provider: info, segmentUids: registrar.uids }),
        welcomed(lease, fresh) {
          if (fresh) {
            world.note(name, `is member ${lease.memberId}`);
            batches.beginLease(lease.clusterId);
            directory.beginLease(lease);
          }
          for (const callOff of polls) callOff();
          registrar.registerAll().catch((error: unknown) => world.crash(error));
        },
        announced: () => undefined,
        interrupted: (error) =>
          error instanceof TransientError || error.code === 'DENIED' || world.crash(error),
      },
    );
    const calls = masterCalls(testbed, clock, session);
    const registrar: Registrar = new Registrar(session, calls, server, batches, clock, log);
    const stagingBytes = shape.settings.backingUrl ? STAGING_BYTES : 0;
    for (const [tier, bytes] of [
      [Tier.TIER_DRAM, lending.dramBytes],
      [Tier.TIER_SSD, lending.ssdBytes],
      [Tier.TIER_STAGING, stagingBytes],
    ]) {
      if (bytes > 0) registrar.add(this.lent.get(tier) ?? this.lend(tier, bytes));
    }
    const service = providerService({
      session,
      engine: { connectRdma: () => Promise.resolve([]) },
      server,
      directory,
      batches,
      registrar,
      stopping: new AbortController().signal,
    });
    testbed.endpoints.set(address, { process: clock, service });
    testbed.dataServers.set(address, server);
    session.open();
    if (!shape.settings.backingUrl) return;
    const jobs = jobSource(testbed, clock, session, polls);
    const backing = testbed.backing.connect(clock);
    const watch: StoreWatch = new StoreWatch({
      check: (signal) => backing.identity(false, signal).then(() => backing),
      clock,
      allocate,
      changed: (faults) => session.reportPaths(watch, faults),
    });
    const { store } = watch;
    void watch.reached.then(
      () => new FlushWorker({ session, engine: monitor, store, clock, jobs, log, allocate }),
    );
  }

  tierOf(segmentId: number): Tier | undefined {
    return [...this.lent.values()].find(
      ({ medium }) => medium === this.testbed.memory.segments.get(segmentId),
    )?.tier;
  }

  freeze(durationMs: number): void {
    this.process.freeze(durationMs);
  }

  crash(losesPower: boolean): void {
    this.process.exit(losesPower);
    for (const [tier, { medium }] of this.lent) {
      if (tier === Tier.TIER_SSD || (this.outlivesProcess(tier) && !losesPower)) continue;
      medium.close();
      this.lent.delete(tier);
    }
  }

  private outlivesProcess(tier: Tier): boolean {
    return tier === Tier.TIER_SSD || (tier === Tier.TIER_DRAM && this.lending.kept);
  }

  private lend(
    tier: Tier,
    sizeBytes: number,
    uid = this.testbed.world.random.bytes(16),
  ): LentSegment {
    const medium = this.testbed.memory.newMedium(sizeBytes, tier !== Tier.TIER_SSD);
    const outlivesProcess = this.outlivesProcess(tier);
    const segment = {
      tier,
      uid,
      medium,
      outlivesProcess,
      place: undefined as Place | undefined,
      servedAt: (place: Place) => void (outlivesProcess && (segment.place = place)),
      startOver: () => {
        medium.close();
        return Promise.resolve(this.lend(tier, sizeBytes, outlivesProcess ? undefined : uid));
      },
      close: () => Promise.resolve(),
    };
    this.lent.set(tier, segment);
    return segment;
  }
}

function batchOf(batches: BatchRunner, transferId: number): number | undefined {
  for (const { id, runs } of batches['unfinished'])
    for (const run of runs) if (run['transferId'] === transferId) return id;
  return undefined;
}

/** Long polls of the Master's queue. A new stream calls off those in `polls`. */
function jobSource(
  { network, endpoints }: Testbed,
  worker: Process,
  session: Session,
  polls: Set<() => void>,
): Pick<JobSource, 'take'> {
  const take: JobSource['take'] = (urgent, most) =>
    new Promise((resolve, reject) => {
      const { lease, address, connected } = session;
      const { process: master, leader } = endpoints.get(address) ?? {};
      if (!connected || !master || !leader)
        throw new TransientError('UNAVAILABLE', 'no Master is in reach');
      const gone = new AbortController();
      const hangUp = (): void => void master.wake(network.delayMs(), () => gone.abort());
      const callOff = (): void => {
        hangUp();
        resolve([]);
      };
      polls.add(callOff);
      worker.onExit.add(hangUp);
      void network
        .call(worker, master, { timeoutMs: 2 * LONG_POLL_MS, once: true }, () =>
          leader().takeFlushJobs({ lease, urgent, most }, digestsOf(worker), gone.signal),
        )
        .then(resolve, reject)
        .finally(() => {
          polls.delete(callOff);
          worker.onExit.delete(hangUp);
        });
    });
  return { take };
}
