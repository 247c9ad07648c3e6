// The Master's calls to one provider. Announcements go one at a time and in order, and are repeated
// until they arrive, so one dead provider holds up nobody else's.

import { sleep, type Clock } from '../../packages/runtime/clock';
import { messageOf } from '../../packages/runtime/errors';
import { callUnary, type UnaryMethod } from '../../packages/protocol/grpc/client';
import type { Log } from '../../packages/runtime/log';
import type {
  Announcement,
  BufProviderClient,
  TransferRequest,
} from '../../packages/protocol/messages';
import type { ProviderCall, ProviderLinkTarget } from './core/state/output';
import type { ProviderLink, Report } from './leader';

const CALL_TIMEOUT_MS = 5000;
const STATUS_WAIT_MS = 500;
const RETRY_MS = 100;
const FAILURES_BEFORE_WARNING = 20;

export class GrpcProviderLink implements ProviderLink {
  private unsent?: Announcement;
  private announcing?: Promise<void>;
  private sequence = 0;
  private closed = false;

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
        this.unary(client.fence.bind(client), { ...call.request, lease }).then(
          ({ cutOff, writerAddress }) =>
            this.report((core) => core.fenced(call.token, cutOff, writerAddress)),
          () => this.report((core) => core.fenced(call.token, false)),
        );
    }
  }

  close(): void {
    this.closed = true;
    this.client.close();
  }

  private async runBatch(batchId: number, requests: TransferRequest[]): Promise<void> {
    const { client } = this;
    const query = { lease: this.target.lease, batchId, waitMs: STATUS_WAIT_MS };
    await this.announcing; // The provider must know the segments that the batch names.
    let { status } = await this.unary(client.doBatchTransfer.bind(client), { ...query, requests });
    while (status && !status.done) {
      this.report((core) => core.batchReported(batchId, status));
      ({ status } = await this.unary(client.batchTransferStatus.bind(client), query));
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
    const { client } = this;
    const { lease, attempt, name } = this.target;
    while (this.unsent) {
      const request = { lease, attempt, sequence: ++this.sequence, announcement: this.unsent };
      this.unsent = undefined;
      for (let failures = 1; !this.closed; failures++) {
        try {
          await this.unary(client.setupSegment.bind(client), request);
          break;
        } catch (error) {
          if (failures === FAILURES_BEFORE_WARNING) {
            const fields = { provider: name, cause: messageOf(error) };
            this.log.warn(
              fields,
              'cannot call a provider that has joined: check its --advertise and certificate',
            );
          }
          await sleep(this.clock, RETRY_MS);
        }
      }
    }
    this.announcing = undefined;
  }

  private unary<Request, Response>(
    method: UnaryMethod<Request, Response>,
    request: Request,
  ): Promise<Response> {
    if (this.closed) return Promise.reject(new Error('the session has ended'));
    return callUnary(`the provider at ${this.target.address}`, method, request, CALL_TIMEOUT_MS);
  }
}
