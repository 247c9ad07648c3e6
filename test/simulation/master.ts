// A Master's machine: its disk, and the real leadership, journal, Leader and core that run on it.

import { LocalQueue } from '../../packages/backing/queue/queue-local';
import { TransientError, type TorteError } from '../../packages/runtime/errors';
import type { BufProviderClient } from '../../packages/protocol/messages';
import { BackingService } from '../../services/master/backing/backing-service';
import { Metadata } from '../../services/master/core/index/metadata';
import { masterService } from '../../services/master/grpc-service';
import { filesOf } from '../../services/master/journal/frames';
import type { Journal } from '../../services/master/journal/journal';
import { FileJournal } from '../../services/master/journal/journal-file';
import { MemoryDisk } from '../../services/master/journal/testing/memory-disk';
import { rebuildTarget } from '../../services/master/lead';
import { Leader } from '../../services/master/leader';
import { EtcdLeadership } from '../../services/master/leadership-etcd';
import { GrpcProviderLink } from '../../services/master/provider-link';
import { WatchedCore } from './checks/watched-core';
import { LAYOUT } from './model/etcd';
import { stub } from './model/grpc';
import type { Testbed } from './testbed';
import { Process } from './world';

const CALL_TIMEOUT_MS = 5000;
/** What the design lets a power cut undo. */
const UNSYNCED_MS = 100;
const NO_TOKENS = { tokenCheck: () => undefined, onChange: () => () => undefined };

export class MasterNode {
  process!: Process;
  disk: MemoryDisk;
  core?: WatchedCore;
  readonly address: string;
  private current?: () => Leader;
  /** Since when it has led without a stall, and the time before which all it acknowledged is synced. */
  private steadySinceMs = Infinity;
  private safeBeforeMs = 0;

  constructor(
    private readonly testbed: Testbed,
    readonly name: string,
    private readonly allMasters: readonly MasterNode[],
  ) {
    const { random } = testbed.world;
    const pause = (): Promise<void> =>
      new Promise((resolve) => this.process.wake(random.spread(0.1, 10), resolve));
    this.address = `${name}:7400`;
    this.disk = new MemoryDisk({ random: random.next, pause });
  }

  readonly leader = (): Leader => {
    if (!this.current) throw new TransientError('UNAVAILABLE', 'the Master is starting');
    const leader = this.current();
    if (leader.unready) throw leader.unready;
    return leader;
  };

  start(): void {
    const { world, shape, endpoints } = this.testbed;
    const process = (this.process = new Process(world, this.name));
    this.current = this.core = undefined;
    const service = masterService(this.leader, this.disk);
    endpoints.set(this.address, { process, service, leader: this.leader });
    const started = shape.masters > 1 ? this.campaign(process) : this.leadAlone(process);
    started.catch((error: TorteError) => {
      // Its operator starts it again, once it has a disk with room and etcd in reach.
      if (error.code !== 'FULL' && error.code !== 'UNAVAILABLE') return world.crash(error);
      world.note(this.name, `cannot start: ${error.message}`);
      process.exit();
      world.after(500, () => this.start());
    });
  }

  freeze(durationMs: number): void {
    if (this.process.frozen) return;
    this.interrupt(this.testbed.world.nowMs + durationMs);
    this.process.freeze(durationMs);
  }

  /** It may be in the middle of a write. */
  crash(losesPower: boolean): void {
    const { history, reuse, shape } = this.testbed;
    this.interrupt(Infinity);
    this.disk = losesPower ? this.disk.afterPowerCut() : this.disk.afterKill();
    if (losesPower && shape.masters === 1) {
      history.powerCut(this.safeBeforeMs);
      reuse.powerCut(this.core?.firstUnsyncedStamp ?? Infinity);
    }
    this.process.exit(losesPower);
  }

  private interrupt(untilMs: number): void {
    const safeMs = this.testbed.world.nowMs - UNSYNCED_MS;
    if (safeMs > this.steadySinceMs) this.safeBeforeMs = safeMs;
    this.steadySinceMs = this.core ? untilMs : Infinity;
  }

  private readonly failed = (error: TorteError): void => this.testbed.world.crash(error);

  private readonly newMetadata = (): Metadata =>
    new Metadata(this.testbed.world.random.integer(0, 2 ** 31 - 1));

  private async leadAlone(process: Process): Promise<void> {
    const metadata = this.newMetadata();
    const journal = await FileJournal.open({
      disk: this.disk,
      metadata,
      clock: process,
      log: process.log,
      snapshotAfterBytes: this.testbed.shape.snapshotAfterBytes,
      failed: this.failed,
    });
    const leader = this.lead(process, metadata, journal);
    this.current = () => leader;
  }

  private async campaign(process: Process): Promise<void> {
    const { world, shape, etcd, network } = this.testbed;
    const { allMasters } = this;
    const leadership = await EtcdLeadership.start({
      etcd: etcd.connect(process),
      prefix: LAYOUT.prefix,
      electionLeaseMs: shape.electionLeaseMs,
      address: this.address,
      newClusterId: world.random.bytes(16).toString('hex'),
      disk: this.disk,
      clock: process,
      log: process.log,
      snapshotAfterBytes: shape.snapshotAfterBytes,
      newMetadata: this.newMetadata,
      lead: (metadata, journal) => Promise.resolve(this.lead(process, metadata, journal)),
      async *fetchSnapshot(address) {
        const holder = allMasters.find((master) => master.address === address);
        yield await network.call(process, holder?.process, { timeoutMs: CALL_TIMEOUT_MS }, () => {
          const newest = filesOf(holder?.disk.list() ?? [], 'snapshot').at(-1);
          if (holder && newest) return holder.disk.contents(newest.name);
          throw new TransientError('NOT_FOUND', 'this Master has no snapshot yet');
        });
      },
      leading: () => undefined,
    });
    void leadership.failed.then(this.failed);
    this.current = () => leadership.leader();
  }

  private lead(clock: Process, metadata: Metadata, journal: Journal): Leader {
    const { testbed, address } = this;
    const { log } = clock;
    const core = new WatchedCore(testbed, clock, metadata, journal, address);
    Array.from(core.takeOver());
    const url = testbed.shape.settings.backingUrl;
    const queue = url ? new LocalQueue(clock) : undefined;
    const opened = Promise.resolve(testbed.backing.connect(clock));
    const store = { identity: url, open: () => opened, close: () => undefined };
    const identity = core.restoredFrom;
    const backing = queue && new BackingService({ url, identity, store, queue, clock, log });
    const leader = new Leader({
      core,
      journal,
      clock,
      log,
      linkTo(target, report) {
        const client = stub<BufProviderClient>(testbed, clock, target.address, CALL_TIMEOUT_MS);
        return new GrpcProviderLink(target, report, client, clock, log);
      },
      access: testbed.shape.checksTokens ? testbed.tokens.accessOf(clock) : NO_TOKENS,
      backing,
      jobs: queue,
    });
    if (backing) {
      const target = rebuildTarget(leader, journal, address);
      if (!identity) target.refuse('it is rebuilding its index from the backing store');
      void backing.start(target, this.failed);
    }
    this.core = core;
    this.steadySinceMs = testbed.world.nowMs;
    return leader;
  }
}
