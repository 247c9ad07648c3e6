// A real Core with as many members as asked, none of which moves a byte. It counts what the Core
// puts out and times only the Core: no gRPC, encoding or journal.

import { checksumBytes, SESSION_VERSION } from '../../packages/protocol/limits';
import {
  Allocate,
  Commit,
  Hello,
  NO_BYTES,
  ProviderInfo,
  RegisterSegmentRequest,
  ReplicateConfig,
  RequestState,
  RequestStatus,
  SessionRequest,
  Tier,
  type Lease,
  type Operation,
} from '../../packages/protocol/messages';
import { GiB, KiB, MiB } from '../../packages/runtime/sizes';
import { fromFailure } from '../../packages/protocol/failures';
import type { CoreSettings } from '../../services/master/core/state/settings';
import { Core, TICK_MS } from '../../services/master/core/core';
import { Metadata } from '../../services/master/core/index/metadata';
import type { Command } from '../../services/master/core/state/output';
import { systemEnvironment } from '../../services/master/environment';

export interface Cost {
  /** Of CPU time. */
  ms: number;
  longestStepMs: number;
  records: number;
  messages: number;
  /** Segments that were described to members. */
  descriptors: number;
  slices: number;
}

const OBJECT_BYTES = 16 * KiB;
const ZONES = 3;
const SETTINGS: CoreSettings = {
  address: '127.0.0.1:1',
  leaseMs: 5000,
  repairAfterMs: 10_000,
  repairBytesPerSecond: 0,
  scrubBytesPerSecond: 0,
  scrubIntervalMs: 0,
  dramShardBytes: MiB,
  ssdShardBytes: 4 * MiB,
  backingUrl: '',
  redisUrl: '',
  lazyDelayMs: 0,
  readThrough: false,
  overwriteForeign: false,
  // A cache does all that a store does, and watches its free space too.
  evict: 'lru',
  heatThreshold: 2,
  heatWindowMs: 120_000,
};

function build<T>(type: { decode(bytes: Buffer): T }, fields: NoInfer<Partial<T>>): T {
  return { ...type.decode(NO_BYTES), ...fields };
}

const noCost = (): Cost => ({
  ms: 0,
  longestStepMs: 0,
  records: 0,
  messages: 0,
  descriptors: 0,
  slices: 0,
});

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export class ScaleCluster {
  readonly core: Core;
  /** Sessions. */
  readonly providers: number[] = [];
  readonly clients: number[] = [];
  private cost = noCost();
  private nowMs = 0;
  private lastId = 0;
  private joined = 0;
  private welcomed?: Lease;
  private readonly answers: (() => void)[] = [];

  constructor() {
    const environment = { ...systemEnvironment, monotonicMs: () => this.nowMs };
    this.core = new Core(new Metadata(1), SETTINGS, environment);
    this.step(() => Array.from(this.core.takeOver()));
  }

  /** The mean of `times` runs. */
  measure(times: number, action: () => void): Cost {
    const cost = (this.cost = noCost());
    for (let n = 0; n < times; n++) action();
    this.cost = noCost();
    for (const name of ['ms', 'records', 'messages', 'descriptors', 'slices'] as const) {
      cost[name] /= times;
    }
    return cost;
  }

  joinClient(): void {
    this.clients.push(this.join({ host: `host-${this.clients.length}` }));
  }

  joinProvider(): void {
    const place = { host: `host-${this.joined}`, zone: `${this.joined++ % ZONES}` };
    const key = systemEnvironment.secretBytes(32);
    const addresses = { controlAddress: SETTINGS.address, dataAddress: SETTINGS.address };
    const provider = build(ProviderInfo, { name: place.host, key, ...place, ...addresses });
    const session = this.join({ ...place, provider });
    const request = build(RegisterSegmentRequest, {
      lease: this.welcomed,
      uid: key.subarray(0, 16),
      tier: Tier.TIER_DRAM,
      sizeBytes: GiB,
    });
    const serving: number[] = [];
    this.step(() => serving.push(this.core.registerSegment(request).segmentId));
    this.send(session, { serving });
    this.providers.push(session);
  }

  /** Two copies, from each client in turn. */
  put(): void {
    const id = (this.lastId += 2);
    const session = this.clients[(id / 2) % this.clients.length];
    const config = build(ReplicateConfig, { dramReplicas: 2 });
    const [key, checksums] = [Buffer.from(`key-${id}`), Buffer.alloc(checksumBytes(OBJECT_BYTES))];
    const operations: Operation[] = [
      { id: id - 1, allocate: build(Allocate, { length: OBJECT_BYTES, config }) },
      { id, commit: build(Commit, { key, allocations: [id - 1], config, checksums }) },
    ];
    for (const each of operations) this.send(session, { operations: [each], settledBelow: id - 1 });
  }

  heartbeat(session = this.providers[0]): void {
    this.send(session, { renewal: 1 });
  }

  tick(): void {
    this.step(() => this.core.tick());
  }

  /** Until every copy is made again. The heartbeats and ticks of the wait are left out. */
  loseProvider(): void {
    this.step(() => this.core.closeSession(this.providers.pop() ?? 0));
    const { cost } = this;
    this.cost = noCost();
    for (let waitedMs = 0; waitedMs < SETTINGS.repairAfterMs; waitedMs += TICK_MS) {
      this.nowMs += TICK_MS;
      this.tick();
      if (waitedMs % 2000 > 0) continue;
      for (const session of [...this.providers, ...this.clients]) this.heartbeat(session);
    }
    this.cost = cost;
    for (let n = 0; n < 2; n++) {
      this.nowMs += TICK_MS;
      this.tick();
    }
  }

  private join(fields: Partial<Hello>): number {
    const session = (this.lastId += 2);
    const versions = { minVersion: SESSION_VERSION, maxVersion: SESSION_VERSION };
    const hello = build(Hello, { ...versions, attempt: 1, ...fields });
    this.step(() => this.core.openSession(session, build(SessionRequest, { hello })));
    return session;
  }

  private send(session: number, fields: Partial<SessionRequest>): void {
    const message = build(SessionRequest, fields);
    this.step(() => this.core.receive(session, message));
  }

  /** An event, and all that follows from it. */
  private step(event: () => unknown): void {
    const { core, cost } = this;
    const work = (): void => {
      cost.slices++;
      core.work();
    };
    for (let next: (() => unknown) | undefined = event; next;) {
      const startMs = cpuMs();
      next();
      const { records, commands, onceSynced, position } = core.takeOutput();
      core.journalSynced(position);
      const ms = cpuMs() - startMs;
      cost.ms += ms;
      cost.longestStepMs = Math.max(cost.longestStepMs, ms);
      cost.records += records.length;
      for (const command of [...commands, ...onceSynced]) this.obey(command);
      next = this.answers.shift() ?? (core.hasWork ? work : undefined);
    }
  }

  private obey(command: Command): void {
    if (command.kind !== 'send' && command.kind !== 'call') return;
    this.cost.messages++;
    if (command.kind === 'send') {
      const { welcome, announcement, results } = command.message;
      this.welcomed = welcome?.lease ?? this.welcomed;
      this.cost.descriptors += announcement?.added.length ?? 0;
      for (const { failure } of results) if (failure) throw fromFailure(failure);
      return;
    }
    const { call } = command;
    if (call.method === 'setupSegment') this.cost.descriptors += call.announcement.added.length;
    if (call.method !== 'doBatchTransfer') return;
    const state = RequestState.REQUEST_STATE_COMPLETE;
    const requests = call.requests.map(({ length }) =>
      build(RequestStatus, { state, bytes: length }),
    );
    this.answers.push(() => this.core.batchReported(call.batchId, { done: true, requests }));
  }
}
