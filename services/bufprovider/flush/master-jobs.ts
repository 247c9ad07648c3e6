// A worker's end of the queue in the Master's process. A poll ends with the session's stream, so a
// Master that has frozen or been replaced holds up no job.

import { Metadata, type ClientUnaryCall } from '@grpc/grpc-js';
import type { JobSource } from '../../../packages/backing/queue/flush-queue';
import { LONG_POLL_MS } from '../../../packages/backing/queue/queue-local';
import type { Access } from '../../../packages/protocol/auth/access';
import { TransientError } from '../../../packages/runtime/errors';
import { asRole, openClient } from '../../../packages/protocol/grpc/client';
import { MasterClient } from '../../../packages/protocol/messages';
import type { Session } from '../../../packages/protocol/session/session';

export class MasterJobs implements JobSource {
  private client?: MasterClient;
  private readonly polls = new Set<ClientUnaryCall>();

  constructor(
    private readonly session: Pick<Session, 'address' | 'lease' | 'connected'>,
    private readonly access: Access,
  ) {}

  take(urgent: boolean, most: number, signal: AbortSignal): Promise<Buffer[]> {
    return new Promise((resolve, reject) => {
      const { address, lease, connected } = this.session;
      if (!connected) throw new TransientError('UNAVAILABLE', 'no Master is in reach');
      this.client ??= openClient(
        MasterClient,
        address,
        this.access,
        asRole(this.access, 'provider'),
      );
      const cancel = (): void => poll.cancel();
      const poll = this.client.takeFlushJobs(
        { lease, urgent, most },
        new Metadata(),
        { deadline: Date.now() + 2 * LONG_POLL_MS },
        (error, response) => {
          signal.removeEventListener('abort', cancel);
          const wasCalledOff = !this.polls.delete(poll);
          if (error && !wasCalledOff) reject(error);
          else resolve(error ? [] : response.keys);
        },
      );
      this.polls.add(poll);
      signal.addEventListener('abort', cancel);
    });
  }

  /** The next poll goes to whichever Master the session then uses. */
  close(): void {
    const polls = [...this.polls];
    this.polls.clear();
    for (const poll of polls) poll.cancel();
    this.client?.close();
    this.client = undefined;
  }
}
