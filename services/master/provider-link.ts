// The Master's calls to one provider. Announcements go one at a time and in order, and are repeated
// until they arrive, so one dead provider holds up nobody else's. The core is told when the calls
// stop getting through, and when they do again.

import { sleep, type Cancel, type Clock } from '../../packages/runtime/clock';
import { messageOf } from '../../packages/runtime/errors';
import { callUnary, type UnaryMethod } from '../../packages/protocol/grpc/client';
import type { Log } from '../../packages/runtime/log';
import type {
  Announcement,
  BufProviderClient,
  SetupSegmentRequest,
  TransferRequest,
} from '../../packages/protocol/messages';
import type { ProviderCall, ProviderLinkTarget } from './core/state/output';
import type { ProviderLink, Report } from './leader';

const CALL_TIMEOUT_MS = 5000;
const STATUS_WAIT_MS = 500;
const RETRY_MS = 100;
/** Calls that fail for this long, or take this much longer than they should, mean a broken path. */
const BROKEN_AFTER_MS = 1000;
/** An empty announcement tries the path: this often while it works, and while it is broken. */
const [IDLE_PING_MS, BROKEN_PING_MS] = [5000, 500];

export class GrpcProviderLink implements ProviderLink {
  private unsent?: Announcement;
  private announcing?: Promise<void>;
  private sequence = 0;
  private closed = false;
  private failingSinceMs?: number;
  private broken = false;
  private cancelPing?: Cancel;

  constructor(
    private readonly target: ProviderLinkTarget,
    private readonly report: Report,
    private readonly client: BufProviderClient,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  call(call: ProviderCall): void {
    const { client } = this;
    const { lease } = this.target;
    switch (call.method) {
      case 'setupSegment':
        return this.announce(call.announcement);
      case 'doBatchTransfer':
        this.runBatch(call.batchId, call.requests).catch((error: unknown) => {
          this.log.debug({ provider: this.target.name, cause: messageOf(error) }, 'a batch failed');
          this.report((core) => core.batchReported(call.batchId, undefined));
        });
        return;
      case 'fence':
        this.work(client.fence.bind(client), { ...call.request, lease }).then(
          ({ cutOff, writerAddress }) =>
            this.report((core) => core.fenced(call.token, cutOff, writerAddress)),
          () => this.report((core) => core.fenced(call.token, false)),
        );
    }
  }

  close(): void {
    this.closed = true;
    this.cancelPing?.();
    this.client.close();
  }

  private async runBatch(batchId: number, requests: TransferRequest[]): Promise<void> {
    const { client } = this;
    const query = { lease: this.target.lease, batchId, waitMs: STATUS_WAIT_MS };
    await this.announcing; // The provider must know the segments that the batch names.
    let { status } = await this.work(client.doBatchTransfer.bind(client), { ...query, requests });
    while (status && !status.done) {
      this.report((core) => core.batchReported(batchId, status));
      ({ status } = await this.work(client.batchTransferStatus.bind(client), query));
    }
    this.report((core) => core.batchReported(batchId, status));
  }

  private announce(announcement: Announcement): void {
    if (this.unsent && !announcement.complete) {
      this.unsent.added.push(...announcement.added);
      this.unsent.removed.push(...announcement.removed);
      this.unsent.roster = announcement.roster ?? this.unsent.roster;
    } else {
      this.unsent = announcement;
    }
    this.announcing ??= this.sendAnnouncements();
  }

  private async sendAnnouncements(): Promise<void> {
    const { lease, attempt } = this.target;
    while (this.unsent) {
      const request = { lease, attempt, sequence: ++this.sequence, announcement: this.unsent };
      this.unsent = undefined;
      while (!this.closed && !(await this.tryAnnouncing(request)))
        await sleep(this.clock, RETRY_MS);
    }
    this.announcing = undefined;
    this.cancelPing?.();
    if (this.closed) return;
    const delayMs = this.broken ? BROKEN_PING_MS : IDLE_PING_MS;
    this.cancelPing = this.clock.after(delayMs, () => this.ping());
  }

  /** An announcement asks no work of the provider, so its answer shows how the path is. */
  private async tryAnnouncing(request: SetupSegmentRequest): Promise<boolean> {
    const { client, clock } = this;
    let slow = false;
    const cancelTimer = this.afterWaiting(() => {
      slow = true;
      this.setBroken(`the provider at ${this.target.address} answers very slowly, or not at all`);
    });
    try {
      await this.unary(client.setupSegment.bind(client), request);
      this.failingSinceMs = undefined;
      if (!slow) this.setBroken(undefined);
      return true;
    } catch (error) {
      // The first call may overtake the Welcome, and be refused.
      this.failingSinceMs ??= clock.nowMs();
      if (clock.nowMs() - this.failingSinceMs >= BROKEN_AFTER_MS) this.setBroken(messageOf(error));
      return false;
    } finally {
      cancelTimer();
    }
  }

  /** A call that fails or is late may have a cause of its own, so a ping decides. */
  private async work<Request, Response>(
    method: UnaryMethod<Request, Response>,
    request: Request,
  ): Promise<Response> {
    const cancelTimer = this.afterWaiting(() => this.ping());
    try {
      return await this.unary(method, request);
    } catch (error) {
      this.ping();
      throw error;
    } finally {
      cancelTimer();
    }
  }

  /** Waits in two halves, so that a stall of the Master's own lets an answer that has come be read first. */
  private afterWaiting(action: () => void): Cancel {
    const half = (then: () => void): Cancel => this.clock.after(BROKEN_AFTER_MS / 2, then);
    let cancel = half(() => (cancel = half(action)));
    return () => cancel();
  }

  private ping(): void {
    if (!this.announcing && !this.closed)
      this.announce({ complete: false, added: [], removed: [] });
  }

  private setBroken(cause: string | undefined): void {
    if (this.closed || this.broken === (cause !== undefined)) return;
    this.broken = cause !== undefined;
    this.report((core) => core.called(this.target.session, cause));
  }

  private unary<Request, Response>(
    method: UnaryMethod<Request, Response>,
    request: Request,
  ): Promise<Response> {
    if (this.closed) return Promise.reject(new Error('the session has ended'));
    return callUnary(`the provider at ${this.target.address}`, method, request, CALL_TIMEOUT_MS);
  }
}
