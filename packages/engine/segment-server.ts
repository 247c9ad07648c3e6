// A provider's data plane. It runs on native threads, so a busy event loop delays no transfer.

import type { RdmaKey, Roster } from '../protocol/messages';
import { addon, type NativeServer } from './addon';
import { DEFAULT_CONGESTION, defaultThreads } from './defaults';
import type { RdmaOptions } from './rdma';
import { withTorteErrors } from './refusals';
import { nativeMediumOf, type SegmentMedium } from './segment-medium';

export interface SegmentServerOptions extends Pick<RdmaOptions, 'rdmaDevices'> {
  host: string;
  /** 0 takes a free one. */
  port: number;
  /** 32 bytes, under which credentials are checked. */
  key: Uint8Array;
  /** A path, `@name` in the abstract namespace, or empty for none. */
  shmSocket: string;
  congestion?: string;
  threads?: number;
}

/** A server runs until it is closed, whether or not its owner still refers to it. */
const running = new Set<SegmentServer>();

export class SegmentServer {
  readonly port: number;
  private readonly native: NativeServer;
  private closing: Promise<void> | undefined;

  /** Listens at once, or throws an Error whose `code` is such as EADDRINUSE. */
  constructor(options: SegmentServerOptions) {
    this.native = withTorteErrors(
      () =>
        new (addon().Server)(
          options.host,
          options.port,
          options.key,
          options.shmSocket,
          options.congestion ?? DEFAULT_CONGESTION,
          options.threads ?? defaultThreads(),
          options.rdmaDevices ?? [],
        ),
    );
    this.port = this.native.port;
    running.add(this);
  }

  /**
   * Registers the medium with every NIC, so that it is served over rdma too, until it is withdrawn.
   * Gives no keys where there is no NIC, and rejects with the fix if registration fails.
   */
  pin(medium: SegmentMedium): Promise<RdmaKey[]> {
    return this.native.pin(nativeMediumOf(medium));
  }

  /** For a medium that was pinned and then not served. */
  unpin(medium: SegmentMedium): void {
    if (!this.closing) this.native.unpin(nativeMediumOf(medium));
  }

  /** A new cluster id ends the old cluster's segments and connections, and forgets its fences. */
  serve(clusterId: Uint8Array, segmentId: number, medium: SegmentMedium): void {
    this.native.serve(clusterId, segmentId, nativeMediumOf(medium));
  }

  /** Resolves when the server no longer touches the medium. */
  async withdraw(segmentId: number): Promise<void> {
    await (this.closing ?? this.native.withdraw(segmentId));
  }

  /**
   * Closes the given connections of a member or, given none, all of them, and then refuses it for
   * good. Resolves true once none can write, and false while the member still has a segment mapped:
   * ask again later.
   */
  async fence(memberId: number, connectionIds?: readonly number[]): Promise<boolean> {
    const ids = connectionIds?.length ? connectionIds : undefined;
    if (!this.closing) return this.native.fence(memberId, ids);
    await this.closing;
    // A closed server has no connections, but can no longer see who maps its memory.
    return ids !== undefined;
  }

  /** Cuts off and refuses every member whose lease has ended, until the next roster. */
  setRoster({ lastMemberId, memberIds }: Roster): void {
    if (!this.closing) this.native.setRoster(lastMemberId, memberIds);
  }

  close(): Promise<void> {
    return (this.closing ??= this.native.close().then(() => void running.delete(this)));
  }
}
