// Batches of transfers that the Master has told a provider to run. Each ends with the provider's report,
// or with none if the call failed or its session ended: then the batch may still be running.

import type { BatchStatus, TransferRequest } from '../../../../packages/protocol/messages';
import type { Provider } from './membership';
import type { State } from './state';

export type BatchListener = (status: BatchStatus | undefined) => void;

export class Batches {
  private readonly running = new Map<
    number,
    { provider: Provider; session: number; listener: BatchListener; isHopeless?: () => boolean }
  >();

  constructor(private readonly state: State) {}

  /**
   * `id` is from `nextVersion`. The listener also hears of progress, and nothing before this returns.
   * The batch is given up, with no report, once it `isHopeless`.
   */
  start(
    id: number,
    provider: Provider,
    requests: TransferRequest[],
    listener: BatchListener,
    isHopeless?: () => boolean,
  ): void {
    const session = provider.member?.session ?? -1;
    this.running.set(id, { provider, session, listener, isHopeless });
    const call = { method: 'doBatchTransfer' as const, batchId: id, requests };
    this.state.out.commandOnceSynced({ kind: 'call', session, call });
  }

  reported(id: number, status: BatchStatus | undefined): void {
    const batch = this.running.get(id);
    if (!batch) return;
    if (!status || status.done) this.running.delete(id);
    batch.listener(status);
  }

  tick(): void {
    let hasAlternative: boolean | undefined;
    for (const [id, { provider, session, isHopeless }] of this.running) {
      const gone = provider.quiet || provider.member?.session !== session;
      const passedOver =
        provider.uncallable !== undefined && (hasAlternative ??= this.hasAlternative);
      if (gone || passedOver || isHopeless?.()) this.reported(id, undefined);
    }
  }

  /** A provider that is slow to answer may only be busy, so a store with no other waits for it. */
  private get hasAlternative(): boolean {
    const { settings, providers } = this.state;
    if (settings.evict !== 'none') return true;
    for (const { member, quiet, uncallable } of providers.values())
      if (member && !quiet && uncallable === undefined) return true;
    return false;
  }
}
