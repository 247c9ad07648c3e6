// The Master as a deterministic state machine. Each method is an event; what follows from it is
// collected by `takeOutput`. It has no I/O, timers or promises, and is given its clock and chance.
// A method that answers directly may throw a TorteError, and its answer waits for the next output.

import type {
  AsyncBatchTransferRequest,
  AsyncBatchTransferResponse,
  BackingObject,
  BatchStatus,
  DrainRequest,
  DrainResponse,
  GetSegmentRequest,
  GetSegmentResponse,
  Lease,
  ListRequest,
  ListResponse,
  QueryTaskRequest,
  QueryTaskResponse,
  RegisterSegmentRequest,
  RegisterSegmentResponse,
  SessionRequest,
  StatsResponse,
  SyncRequest,
  SyncResponse,
  UnregisterSegmentRequest,
  UnregisterSegmentResponse,
} from '../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import type { Probed } from './backing/probes';
import { restore } from './backing/restore';
import { buildCluster, type Cluster } from './cluster';
import type { Metadata } from './index/metadata';
import { addTokens, checkDrainer, checkHolder } from './members/admission';
import { drain } from './ops/drain';
import { gauges, type Gauges } from './ops/gauges';
import { list } from './ops/list';
import { locate, type Located } from './ops/locate';
import { stats } from './ops/stats';
import { sync } from './ops/sync';
import { asyncBatchTransfer, queryTask } from './ops/transfer';
import { openSession, receive, type Turn } from './session';
import { describeSegment } from './state/announcements';
import type { JournalRoom } from './state/journal-room';
import type { Provider } from './state/membership';
import type { Output } from './state/output';
import type { CoreSettings, Digests, Environment, TokenCheck } from './state/settings';
import { findMember, getSegment, type Job } from './state/state';
import type { Counters } from './stats/counters';
import { takeOver } from './take-over';

export const TICK_MS = 100;

const TICKING = [
  'leases',
  'providerRegistry',
  'segmentRegistry',
  'pathHealth',
  'batches',
  'fences',
  'repair',
  'scrub',
  'flushAttempts',
  'backlog',
  'probes',
  'unloadable',
  'stagedReads',
  'expiry',
  'cachedPlans',
  'pins',
  'room',
  'grantTimeout',
] as const;

export class Core {
  private readonly cluster: Cluster;

  constructor(metadata: Metadata, settings: CoreSettings, environment: Environment) {
    this.cluster = buildCluster(metadata, settings, environment);
  }

  /** Must run to its end before any event. */
  takeOver(): Job {
    return takeOver(this.cluster);
  }

  takeOutput(): Output {
    if (this.cluster.state.metadata.grants.size > 0) this.cluster.evictor.keepAhead();
    return this.cluster.state.out.take();
  }

  /** The first message of a stream. `session` is a number that no other stream has had. */
  openSession(
    session: number,
    message: SessionRequest,
    address?: string,
    turn?: Turn,
    digests: Digests = [],
  ): void {
    openSession(this.event(), session, message, digests, address, turn);
  }

  /** Before any session is opened, and whenever the tokens change. */
  setTokens(check: TokenCheck): void {
    this.cluster.leases.setTokens(check);
  }

  tokenPresented(session: number, digest: Buffer): void {
    const member = this.cluster.state.sessions.get(session);
    if (member) addTokens(this.cluster.state, member, [digest]);
  }

  /** Throws if the lease is another token's. */
  checkHolder(lease: Lease | undefined, digests: Digests): void {
    checkHolder(this.cluster.state, lease, digests);
  }

  checkDrainer(request: DrainRequest, digests: Digests): void {
    checkDrainer(this.cluster.state, request, digests);
  }

  receive(session: number, message: SessionRequest, turn?: Turn): void {
    receive(this.event(), session, message, turn);
  }

  closeSession(session: number): void {
    const { state, leases } = this.event();
    const member = state.sessions.get(session);
    if (member) leases.endSession(member);
  }

  /** Every `TICK_MS`. */
  tick(): void {
    const cluster = this.event();
    for (const part of TICKING) cluster[part].tick();
  }

  get hasWork(): boolean {
    return this.cluster.state.jobs.length > 0;
  }

  /** Runs one slice of background work. */
  work(): void {
    const job = this.cluster.state.jobs.shift();
    if (job && !job.next().done) this.cluster.state.jobs.push(job);
  }

  /** The outputs up to this position are on stable storage. */
  journalSynced(position: number): void {
    this.cluster.space.journalSynced(position);
  }

  setJournalRoom(room: JournalRoom): void {
    this.cluster.state.journalRoom = room;
  }

  fenced(token: number, cutOff: boolean, writerAddress?: string): void {
    this.event().fences.answered(token, cutOff, writerAddress);
  }

  /** With a `cause`, calls to the provider on this session fail or are very slow. With none, they work again. */
  called(session: number, cause: string | undefined): void {
    const { state, pathHealth } = this.event();
    const provider = state.sessions.get(session)?.provider;
    if (provider) pathHealth.called(provider, cause);
  }

  vouch(memberId: number): { quarantinedBytes: number } {
    return { quarantinedBytes: this.cluster.fences.vouch(memberId) };
  }

  batchReported(batchId: number, status: BatchStatus | undefined): void {
    this.event().batches.reported(batchId, status);
  }

  asyncBatchTransfer(request: AsyncBatchTransferRequest): AsyncBatchTransferResponse {
    return { taskId: asyncBatchTransfer(this.event(), request) };
  }

  queryTask({ taskId }: QueryTaskRequest): QueryTaskResponse {
    return { status: queryTask(this.cluster, taskId) };
  }

  /** May answer in a later event. */
  drain(request: DrainRequest, answer: (response: DrainResponse) => void): void {
    drain(this.event(), request, answer);
  }

  registerSegment(request: RegisterSegmentRequest): RegisterSegmentResponse {
    const { segmentRegistry } = this.event();
    return { segmentId: segmentRegistry.register(this.provider(request.lease), request) };
  }

  unregisterSegment({ lease, segmentId }: UnregisterSegmentRequest): UnregisterSegmentResponse {
    const { segmentRegistry } = this.event();
    segmentRegistry.remove(segmentRegistry.ownedBy(this.provider(lease), segmentId));
    return {};
  }

  getSegment({ lease, segmentId }: GetSegmentRequest): GetSegmentResponse {
    const { cluster } = this;
    const segment = getSegment(cluster.state, segmentId);
    return { segment: describeSegment(cluster.state, segment, findMember(cluster.state, lease)) };
  }

  /** May answer in a later event. */
  sync(request: SyncRequest, answer: (response: SyncResponse | TorteError) => void): void {
    const done = (error?: TorteError): void => answer(error ?? {});
    this.event().cachedPlans.whenNoneIsStale(() => {
      try {
        sync(this.cluster, request, { isWanted: () => true, progress: () => undefined, done });
      } catch (error) {
        if (!(error instanceof TorteError)) throw error;
        done(error);
      }
    });
  }

  probed(key: Buffer, found: Probed): void {
    this.event().probes.answered(key, found);
  }

  /** The identity of the backing store whose objects the index has been given, or nothing yet. */
  get restoredFrom(): string {
    return this.cluster.state.metadata.cluster.backing;
  }

  /** Takes in a page of the backing store's objects. With `identity`, that was the last. */
  restore(objects: readonly BackingObject[], identity?: string): void {
    restore(this.cluster.state, this.cluster.objects, objects);
    if (identity)
      this.cluster.state.record({
        cluster: { ...this.cluster.state.metadata.cluster, backing: identity },
      });
  }

  list(request: ListRequest): ListResponse {
    return list(this.cluster, request);
  }

  /** May answer in a later event. */
  locate(key: Buffer, answer: (located: Located | undefined | TorteError) => void): void {
    locate(this.event(), key, answer);
  }

  stats(): StatsResponse {
    return stats(this.cluster);
  }

  counters(): Counters {
    return this.cluster.activity.counters();
  }

  gauges(): Gauges {
    return gauges(this.cluster);
  }

  /** Throws unless a provider has a session open under the lease. */
  checkProvider(lease: Lease | undefined): void {
    this.provider(lease);
  }

  /** The cluster, with its clock brought up to the event that is beginning. */
  private event(): Cluster {
    this.cluster.state.readClock();
    return this.cluster;
  }

  private provider(lease: Lease | undefined): Provider {
    if (!lease) throw new TorteError('DENIED', "this call needs a provider's lease");
    const provider = findMember(this.cluster.state, lease)?.provider;
    if (provider) return provider;
    throw new TransientError('UNAVAILABLE', 'no provider has a session open under this lease');
  }
}
