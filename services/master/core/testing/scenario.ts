// Runs a Core as a leader would, on a manual clock and seeded chance. After each event everything
// that follows from it happens at once, unless the story holds back the journal, fences or batches.

import { createHash, createHmac } from 'node:crypto';
import {
  DrainRequest,
  JournalRecord,
  NO_BYTES,
  RequestState,
  RequestStatus,
  type DrainResponse,
  type StatsResponse,
  type TransferRequest,
} from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import type { Probed } from '../backing/probes';
import { Core, TICK_MS } from '../core';
import { Metadata } from '../index/metadata';
import type { Command, Output, ProviderCall } from '../state/output';
import type { CoreSettings, Environment } from '../state/settings';
import { FakeBacking } from './fake-backing';
import { FakeClient } from './fake-client';
import { build, type FakeMember, type Place } from './fake-member';
import { FakeProvider, type Lending } from './fake-provider';

export const SETTINGS: CoreSettings = {
  address: '127.0.0.1:7400',
  leaseMs: 5000,
  repairAfterMs: 10_000,
  repairBytesPerSecond: 0,
  scrubBytesPerSecond: 0,
  scrubIntervalMs: 1000,
  dramShardBytes: MiB,
  ssdShardBytes: 4 * MiB,
  backingUrl: '',
  redisUrl: '',
  lazyDelayMs: 5000,
  readThrough: false,
  overwriteForeign: false,
  evict: 'none',
  heatThreshold: 2,
  heatWindowMs: 120_000,
};
/** Long enough for a provider that has stopped to count as lost. */
export const UNTIL_LOST_MS = SETTINGS.repairAfterMs + 4000;

type Holdable = 'journal' | 'fence' | 'doBatchTransfer' | 'work' | 'probe';
type Call = ProviderCall & { to: FakeProvider };

export function seededRandom(seed: number): () => number {
  let [count, block] = [0, Buffer.alloc(0)];
  return () => {
    if (count % 16 === 0) block = createHash('sha512').update(`${seed}/${count}`).digest();
    return block.readUInt32LE(4 * (count++ % 16)) / 2 ** 32;
  };
}

export class Scenario {
  core: Core;
  readonly settings: CoreSettings;
  readonly sessions = new Map<number, FakeMember>();
  /** Every call that has reached a provider, apart from announcements. */
  readonly calls: Call[] = [];
  /** How a provider ends one request of a batch. */
  outcome: (request: TransferRequest) => Partial<RequestStatus> = () => ({});
  readonly backing = new FakeBacking();
  /** What has been offered to the flush queue. A story takes from it, or wipes it. */
  readonly queue: { key: string; urgent: boolean }[] = [];
  wallMs = 1_800_000_000_000;

  private readonly members: FakeMember[] = [];
  private readonly journal: Uint8Array[] = [];
  private readonly held = new Set<Holdable>();
  private readonly environment: Environment;
  private unanswered: Call[] = [];
  /** Read when they were asked, however late they are answered. */
  private probes: { key: Buffer; found: Probed }[] = [];
  private monotonicMs = 0;
  private lastSession = 0;

  constructor(settings: Partial<CoreSettings> = {}, seed = 1) {
    this.settings = { ...SETTINGS, ...settings };
    const random = seededRandom(seed);
    this.environment = {
      monotonicMs: () => this.monotonicMs,
      wallMs: () => this.wallMs,
      random,
      secretBytes: (count) => Buffer.from(Array.from({ length: count }, () => random() * 256)),
      hmac: (key, message) => createHmac('sha256', key).update(message).digest(),
    };
    this.core = this.replay();
    this.settle();
  }

  client(place: Place = {}): FakeClient {
    const client = new FakeClient(this, { host: 'elsewhere', zone: '', ...place });
    this.members.push(client);
    client.connect();
    return client;
  }

  /** Unless told otherwise it has a host to itself. */
  provider(name: string, lending: Lending & Place = {}): FakeProvider {
    const provider = new FakeProvider(this, name, { host: name, zone: '', ...lending });
    this.members.push(provider);
    provider.connect();
    provider.lend(lending);
    return provider;
  }

  providers(count: number, lending: Lending & Place = {}): FakeProvider[] {
    return Array.from({ length: count }, (_, n) => this.provider(`p${n}`, lending));
  }

  newSession(member: FakeMember): number {
    this.sessions.set(++this.lastSession, member);
    return this.lastSession;
  }

  /** Members that are connected and not frozen renew each second. */
  pass(durationMs: number): void {
    for (let left = durationMs; left > 0; left -= TICK_MS) {
      this.stall(TICK_MS);
      if (this.monotonicMs % 1000 === 0) for (const member of this.members) member.renew();
      this.core.tick();
      this.settle();
    }
  }

  /** Time passes and the Master does not run. */
  stall(durationMs: number): void {
    this.monotonicMs += durationMs;
    this.wallMs += durationMs;
  }

  hold(what: Holdable): void {
    this.held.add(what);
  }

  resume(what: Holdable): void {
    this.held.delete(what);
    this.settle();
  }

  /** A new Master takes over from the journal alone. Nobody is connected to it yet. */
  failOver(): void {
    for (const member of this.members) member.session = undefined;
    this.sessions.clear();
    this.unanswered = [];
    this.probes = [];
    this.core = this.replay();
    this.settle();
  }

  stats(): StatsResponse {
    return this.core.stats();
  }

  usedBytes(provider?: FakeProvider): number {
    return this.stats()
      .providers.filter(({ name }) => name === (provider?.name ?? name))
      .flatMap(({ segments }) => segments)
      .reduce((sum, { usedBytes }) => sum + usedBytes, 0);
  }

  /** Whether the journal has blocks in a grant or retired, and so neither free nor any key's. */
  get hasBlocksInLimbo(): boolean {
    const { grants, retired } = this.metadata();
    return grants.size + retired.size > 0;
  }

  drain({ name }: FakeProvider, request: Partial<DrainRequest> = {}): DrainResponse {
    const answers: DrainResponse[] = [];
    this.core.drain(build(DrainRequest, { provider: name, ...request }), (a) => answers.push(a));
    this.settle();
    return answers[0];
  }

  listPage(cursor = NO_BYTES, limit = 0, prefix = ''): { keys: string[]; cursor: Buffer } {
    const page = this.core.list({ prefix: Buffer.from(prefix), cursor, limit });
    return { keys: page.objects.map(({ key }) => key.toString()), cursor: page.cursor };
  }

  /** Goes on until nothing more follows, and gives the number of records that it journaled. */
  settle(): number {
    const before = this.journal.length;
    for (let busy = true; busy;) {
      const output = this.core.takeOutput();
      this.carryOut(output);
      const answered = this.answerCalls();
      const works = this.core.hasWork && !this.held.has('work');
      if (works) this.core.work();
      busy = answered || works || output.records.length > 0 || output.commands.length > 0;
      if (!busy) busy = this.carryOut(this.core.takeOutput());
    }
    return this.journal.length - before;
  }

  /** The one place where outputs take effect. False if there was nothing in it. */
  private carryOut({ records, commands: first, onceSynced, position }: Output): boolean {
    for (const record of records) this.journal.push(JournalRecord.encode(record).finish());
    const commands = [...first, ...onceSynced];
    for (const command of commands) this.obey(command);
    if (!this.held.has('journal')) this.core.journalSynced(position);
    return records.length + commands.length > 0;
  }

  private obey(command: Command): void {
    if (command.kind === 'flush') this.queue.push({ ...command.job, key: String(command.job.key) });
    if (command.kind === 'probe')
      this.probes.push({ key: command.key, found: this.backing.head(command.key) });
    if (!('session' in command) || command.kind === 'link') return;
    const member = this.sessions.get(command.session);
    if (command.kind === 'send') member?.hear(command.message);
    if (command.kind === 'end') member?.ended(command.session, command.error);
    if (command.kind !== 'call' || command.call.method === 'setupSegment') return;
    if (!(member instanceof FakeProvider)) return;
    const call = { ...command.call, to: member };
    this.calls.push(call);
    this.unanswered.push(call);
  }

  private answerCalls(): boolean {
    const waits = ({ method, to }: Call): boolean =>
      to.frozen || to.session === undefined || this.held.has(method as Holdable);
    const due = this.unanswered.filter((call) => !waits(call));
    this.unanswered = this.unanswered.filter(waits);
    for (const call of due) {
      if (call.method === 'fence') this.core.fenced(call.token, call.to.cutsOff);
      if (call.method !== 'doBatchTransfer') continue;
      const state = RequestState.REQUEST_STATE_COMPLETE;
      const requests = call.requests.map((request) =>
        build(RequestStatus, {
          state,
          bytes: request.length,
          ...this.backing.read(request),
          ...this.outcome(request),
        }),
      );
      this.core.batchReported(call.batchId, { done: true, requests });
    }
    const probes = this.held.has('probe') ? [] : this.probes.splice(0);
    for (const { key, found } of probes) this.core.probed(key, found);
    return due.length + probes.length > 0;
  }

  private metadata(): Metadata {
    const metadata = new Metadata(this.journal.length);
    for (const record of this.journal) metadata.apply(JournalRecord.decode(Buffer.from(record)));
    return metadata;
  }

  private replay(): Core {
    const core = new Core(this.metadata(), this.settings, this.environment);
    Array.from(core.takeOver());
    return core;
  }
}
