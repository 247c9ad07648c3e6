// Leader election for Masters that share etcd. Each follows the journal as a standby, campaigns
// only when it is level with it, and leads until its election lease ends. Its metadata may then
// hold changes that were never journaled, so it starts again from its snapshot.

import { sleep, type Clock } from '../../packages/runtime/clock';
import { messageOf, TorteError, TransientError } from '../../packages/runtime/errors';
import type { Log } from '../../packages/runtime/log';
import type { Metadata } from './core/index/metadata';
import { ElectionLease } from './etcd/election-lease';
import { asFailure, type Etcd, type EtcdFailure, type Guard, type Row } from './etcd/etcd';
import { Follower } from './etcd/follower';
import { join } from './etcd/identity';
import { Layout, packValue, unpackValue, type Registration } from './etcd/layout';
import { Pause } from './etcd/pause';
import { SnapshotStore } from './etcd/snapshot-store';
import { Trimming } from './etcd/trimming';
import type { Disk } from './journal/disk';
import type { Journal } from './journal/journal';
import { EtcdJournal } from './journal/journal-etcd';
import type { Leader } from './leader';
import type { Leadership } from './leadership';

export interface EtcdLeadershipParts {
  etcd: Etcd;
  prefix: string;
  electionLeaseMs: number;
  /** This Master's. */
  address: string;
  /** 32 hex digits, used if this Master founds the cluster. */
  newClusterId: string;
  disk: Disk;
  clock: Clock;
  log: Log;
  snapshotAfterBytes: number;
  newMetadata(): Metadata;
  lead(metadata: Metadata, journal: Journal): Promise<Leader>;
  fetchSnapshot(address: string, clusterId: string): AsyncIterable<Buffer>;
  /** Called when this Master begins or ceases to lead. */
  leading(leading: boolean): void;
}

const START_WITHIN_MS = 10_000;
const RETRY_MS = 100;
/** How long a watch that has gone silent can delay a standby. */
const POLL_MS = 250;
/** Lets entries gather, so that a standby does not cost etcd a read for each. */
const GATHER_MS = 10;
const UPKEEP_MS = 250;
const RECLAIM_EVERY_MS = 5000;
/** Under load a standby is a page behind as often as not, which is no reason to call it unready. */
const LEVEL_FOR_MS = 3000;

export class EtcdLeadership implements Leadership {
  readonly failed: Promise<TorteError>;
  private readonly layout: Layout;
  private readonly snapshots: SnapshotStore;
  private readonly pause: Pause;
  private clusterId = '';
  private follower?: Follower;
  private lease?: ElectionLease;
  private registered?: { lease: string; snapshot: number };
  private current?: Leader;
  private refusal = 'it is starting';
  private reclaimNotBeforeMs = -Infinity;
  private levelAtMs = -Infinity;
  private closed = false;
  private readonly running: Promise<TorteError | undefined>;
  private started?: () => void;

  /** Resolves once this Master leads, stands by, or knows what it is waiting for. */
  static async start(parts: EtcdLeadershipParts): Promise<EtcdLeadership> {
    const leadership = new EtcdLeadership(parts);
    const started = new Promise<void>((resolve) => (leadership.started = resolve));
    const failure = await Promise.race([started, leadership.failed]);
    if (failure) throw failure;
    return leadership;
  }

  private constructor(private readonly parts: EtcdLeadershipParts) {
    this.layout = new Layout(parts.prefix);
    this.snapshots = new SnapshotStore(parts);
    this.pause = new Pause(parts.clock);
    this.running = this.run();
    this.failed = new Promise((resolve) => void this.running.then((end) => end && resolve(end)));
  }

  leader(): Leader {
    if (this.current && this.lease?.holds()) return this.current;
    throw new TransientError('UNAVAILABLE', this.notLeading(this.refusal));
  }

  get isLevelStandby(): boolean {
    return this.parts.clock.nowMs() - this.levelAtMs < LEVEL_FOR_MS;
  }

  async close(): Promise<void> {
    this.closed = true;
    this.lease?.end('it is stopping');
    this.pause.wake();
    await this.running;
  }

  private async run(): Promise<TorteError | undefined> {
    const { etcd, disk, clock, electionLeaseMs, newClusterId } = this.parts;
    const giveUpMs = clock.nowMs() + START_WITHIN_MS;
    try {
      while (!this.closed) {
        try {
          this.clusterId ||= await join(etcd, this.layout, disk, newClusterId);
          this.follower ??= await this.rebuild();
          if (!this.lease?.holds()) {
            await this.lease?.revoke();
            this.lease = await ElectionLease.take(etcd, clock, electionLeaseMs);
          }
          const won = await this.standBy(this.follower, this.lease);
          if (won) await this.lead(this.follower, this.lease, won);
        } catch (error) {
          const failure = asFailure(error);
          if (!this.clusterId && failure.remedy) {
            const message = `cannot use ${etcd.name} (${failure.message}): ${failure.remedy}`;
            throw new TorteError('DENIED', message);
          }
          if (!this.clusterId && clock.nowMs() > giveUpMs) {
            const message = `cannot use ${etcd.name} (${failure.message}): start it, or check --etcd (https:// if it speaks TLS)`;
            throw new TorteError('UNAVAILABLE', message);
          }
          if (clock.nowMs() > giveUpMs) this.started?.();
          await this.rideOut(failure);
        }
      }
      return undefined;
    } catch (error) {
      if (error instanceof TorteError) return error;
      throw error;
    } finally {
      await Promise.all([this.lease?.revoke(), this.snapshots.abandon()]);
      etcd.close();
    }
  }

  private rebuild(): Promise<Follower> {
    this.levelAtMs = -Infinity;
    const { layout, clusterId, snapshots, parts } = this;
    return Follower.start({ ...parts, layout, clusterId, snapshots }, parts.newMetadata());
  }

  private async rideOut({ full, message, remedy }: EtcdFailure): Promise<void> {
    const { etcd, clock } = this.parts;
    const trouble = full
      ? 'is over its quota'
      : remedy
        ? `cannot be used: ${remedy}`
        : 'does not answer';
    this.refuse('warn', `${etcd.name} ${trouble}`, { cause: message });
    // Over its quota etcd grants no lease, so there may be no leader to see to it.
    if (full && clock.nowMs() >= this.reclaimNotBeforeMs) {
      const tried = (await etcd.reclaimSpace().catch(asFailure)) !== false;
      if (tried) this.reclaimNotBeforeMs = clock.nowMs() + RECLAIM_EVERY_MS;
    }
    await sleep(clock, RETRY_MS);
  }

  /** Gives the leader key, once it is this Master's and the journal has been read to its end. */
  private async standBy(follower: Follower, lease: ElectionLease): Promise<Row | undefined> {
    const { etcd, address } = this.parts;
    const { layout, snapshots } = this;
    const stopWatching = etcd.watch(layout.state, () => this.pause.wake());
    try {
      while (lease.holds() && !this.closed) {
        const { progress, leader } = await follower.readPage();
        if (progress === 'level') this.levelAtMs = this.parts.clock.nowMs();
        const won = leader?.lease === lease.id;
        if (won && progress === 'level') return leader;
        await this.register(lease);
        if (progress === 'behind') continue;
        if (progress === 'trimmed') {
          if (won) lease.end('it fell behind as it campaigned');
          else await this.catchUp(follower, lease);
          return undefined;
        }
        if (!leader) {
          // The next page tells who won, also if this call's outcome is never known.
          const value = packValue({ address, lease: lease.id });
          await etcd.transact({
            guards: [{ key: layout.leader, createRevision: 0 }],
            onSuccess: [{ put: layout.leader, value, lease: lease.id }],
          });
          continue;
        }
        const leaderAddress = unpackValue<{ address: string }>(leader).address;
        this.refuse(
          'info',
          leaderAddress === address
            ? 'it is waiting for its own earlier election lease to run out'
            : `it is a standby, and the leader is at ${leaderAddress}`,
        );
        this.started?.();
        if (snapshots.isDue)
          snapshots.take(follower.metadata, follower.position, () =>
            Promise.resolve(follower.position),
          );
        await sleep(this.parts.clock, GATHER_MS);
        await this.pause.wait(POLL_MS);
      }
      return undefined;
    } finally {
      stopWatching();
    }
  }

  private async register(lease: ElectionLease): Promise<void> {
    const { etcd, address } = this.parts;
    const snapshot = this.snapshots.newest.after;
    if (this.registered?.lease === lease.id && this.registered.snapshot === snapshot) return;
    const value = packValue({ address, snapshot } satisfies Registration);
    await etcd.transact({
      onSuccess: [{ put: this.layout.master(lease.id), value, lease: lease.id }],
    });
    this.registered = { lease: lease.id, snapshot };
  }

  private async catchUp({ position }: Follower, lease: ElectionLease): Promise<void> {
    const { etcd, log } = this.parts;
    const { rows } = await etcd.transact({ onSuccess: [{ get: this.layout.masters }] });
    const holders = rows[0]
      .filter((row) => row.lease !== lease.id)
      .map((row) => unpackValue<Registration>(row))
      .filter(({ snapshot }) => snapshot > position)
      .sort((a, b) => b.snapshot - a.snapshot);
    let cause: string | undefined;
    for (const { address } of holders) {
      if (this.closed) return;
      try {
        await this.snapshots.install(this.parts.fetchSnapshot(address, this.clusterId));
        log.info({ from: address }, 'fetched a snapshot');
        this.follower = undefined;
        return;
      } catch (error) {
        cause = `${address}: ${messageOf(error)}`;
      }
    }
    this.refuse(
      'warn',
      `it cannot catch up, since the journal after entry ${position} has been trimmed and no ` +
        'Master gives it a later snapshot: start the Master that led last, with its --dir',
      { cause },
    );
    this.started?.();
    await sleep(this.parts.clock, POLL_MS);
  }

  private async lead(follower: Follower, lease: ElectionLease, key: Row): Promise<void> {
    const { parts, layout, snapshots } = this;
    const { metadata } = follower;
    this.refuse('info', 'it is taking over');
    this.follower = undefined;
    // The value names the lease, which tells this term from one at the same revision of a wiped etcd.
    const guards: Guard[] = [
      { key: layout.leader, createRevision: key.createRevision },
      { key: layout.leader, value: key.value },
    ];
    const committed = (entryBytes: number): void => snapshots.journalGrew(entryBytes);
    const journal = new EtcdJournal(
      { ...parts, layout, lease, guards, committed },
      follower.position,
    );
    const trimming = new Trimming({ ...parts, layout, guards, lease: lease.id });
    void snapshots.abandon();
    const leader = await parts.lead(metadata, journal);
    lease.onEnd = (reason) => {
      this.current = undefined;
      leader.stop(this.notLeading(reason));
      parts.leading(false);
      this.refuse(this.closed ? 'info' : 'warn', reason);
      this.pause.wake();
    };
    if (lease.ended !== undefined) return lease.onEnd(lease.ended);
    this.current = leader;
    this.refusal = 'its election lease ran out';
    parts.leading(true);
    parts.log.info({ entry: journal.head }, 'leading');
    this.started?.();

    while (lease.holds()) {
      // Without a snapshot that reaches the journal, it could bring no other Master level.
      if (snapshots.isDue || snapshots.newest.after < (trimming.floor ?? 0))
        snapshots.take(metadata, journal.head, () => journal.settle());
      await this.keepUp(lease, guards, () => trimming.trim(journal.head, snapshots.newest.after));
      await this.pause.wait(UPKEEP_MS);
    }
    lease.end('its election lease ran out before etcd renewed it');
    await snapshots.abandon();
  }

  /** What fails here is tried again in the next round. */
  private async keepUp(
    lease: ElectionLease,
    guards: Guard[],
    trim: () => Promise<void>,
  ): Promise<void> {
    try {
      const { succeeded } = await this.parts.etcd.transact({ guards, onSuccess: [] });
      if (!succeeded) return lease.end('etcd no longer names it as the leader');
      await trim();
      await this.register(lease);
    } catch (error) {
      this.parts.log.debug({ cause: asFailure(error).message }, 'could not trim the journal');
    }
  }

  private refuse(level: 'info' | 'warn', reason: string, fields: object = {}): void {
    if (reason !== this.refusal) this.parts.log[level](fields, `not leading: ${reason}`);
    this.refusal = reason;
  }

  private notLeading(reason: string): string {
    return `the Master at ${this.parts.address} does not lead: ${reason}`;
  }
}
