// The real core, with each of its outputs shown to the checks. It changes nothing that the core decides.

import type {
  FlushRecord,
  JournalRecord,
  SessionRequest,
} from '../../../packages/protocol/messages';
import type { Cluster } from '../../../services/master/core/cluster';
import { Core } from '../../../services/master/core/core';
import type { Metadata } from '../../../services/master/core/index/metadata';
import type { Grant } from '../../../services/master/core/state/membership';
import { shunsBacking } from '../../../services/master/core/state/backing-routes';
import type { Output } from '../../../services/master/core/state/output';
import type { Journal } from '../../../services/master/journal/journal';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { ABSENCE } from './custody';
import { describeExtent, holdingOf, Ledger, type Extent, type Holding } from './ledger';
import { REUSE } from './reuse';

const SLACK_MS = 5;

export class WatchedCore extends Core {
  private readonly ledger = new Ledger();
  /** As a Master would find it after a power cut. */
  private readonly syncedLedger = new Ledger();
  private readonly unsynced: {
    position: number;
    stamp: number;
    holdings: Holding[];
    granted: Extent[];
    records: JournalRecord[];
  }[] = [];
  /** By the time that this Master has been awake: for members, and for segments. */
  private readonly heardMs = new Map<number, number>();
  private readonly aliveMs = new Map<number, number>();
  private readonly flushTokens = new Map<string, string>();
  private readonly beganMs: number;

  constructor(
    private readonly testbed: Testbed,
    private readonly process: Process,
    readonly metadata: Metadata,
    private readonly journal: Journal,
    address: string,
  ) {
    const { world, shape } = testbed;
    const skewMs = world.random.between(-shape.skewMs, shape.skewMs);
    super(
      metadata,
      { ...shape.settings, address },
      {
        monotonicMs: () => world.nowMs,
        wallMs: () => world.wallMs + skewMs,
        random: world.random.next,
        secretBytes: (count) => world.random.bytes(count),
        hmac: (key) => key,
      },
    );
    this.beganMs = process.awakeMs;
    if (!this.leads) return;
    const { index, grants, retired } = metadata;
    const records: JournalRecord[] = [...retired.values()].map((record) => ({ retired: record }));
    for (const held of grants.values()) for (const grant of held.values()) records.push({ grant });
    for (const name of testbed.keys) {
      const key = Buffer.from(name);
      const slot = index.find(key);
      const object = { key, value: Buffer.from(slot < 0 ? [] : index.value(slot)) };
      records.push({ object });
      testbed.custody.recovered(object);
    }
    for (const flush of metadata.flushes.values()) this.watchToken(flush);
    if (metadata.leases.size > 0) world.reach('a Master took over a running cluster');
    const holdings = records.flatMap((record) => holdingOf(record) ?? []);
    for (const holding of holdings) this.syncedLedger.set(holding);
    this.enter(holdings);
  }

  /** What it records otherwise never reaches the journal. */
  get leads(): boolean {
    return this.process.alive && this.journal.written >= 0;
  }

  get parts(): Cluster {
    return this['cluster'];
  }

  get firstUnsyncedStamp(): number | undefined {
    return this.unsynced.at(0)?.stamp;
  }

  awaitsBatch(id: number): boolean {
    return this.parts.batches['running'].has(id);
  }

  override openSession(...event: Parameters<Core['openSession']>): void {
    super.openSession(...event);
    this.hear(event[0]);
  }

  override receive(session: number, message: SessionRequest): void {
    const { world } = this.testbed;
    const grants = this.metadata.grants.get(this.parts.state.sessions.get(session)?.id ?? -1);
    const isAhead = (id: number): boolean =>
      Boolean((grants?.get(id) as Grant | undefined)?.spareBytes);
    if (message.operations.some(({ commit }) => commit?.allocations.some(isAhead)))
      world.reach('a put used space granted ahead');
    if (message.releases.some(isAhead)) world.reach('space granted ahead was given back');
    if (message.rereads.length > 0) world.reach('a get used a cached plan');
    if (message.operations.some(({ exists }) => exists?.planFor))
      world.reach('exists asked for plans');
    this.hear(session);
    super.receive(session, message);
  }

  override tick(): void {
    const { world, shape } = this.testbed;
    const before = [...this.metadata.leases.keys()];
    super.tick();
    for (const id of before) {
      if (this.metadata.leases.has(id)) continue;
      world.reach('a lease ran out');
      const silentMs = this.process.awakeMs - (this.heardMs.get(id) ?? this.beganMs);
      if (silentMs < shape.settings.leaseMs - SLACK_MS)
        world.fail(
          ABSENCE,
          `member ${id} lost its lease after ${silentMs} ms of the Master's time`,
        );
    }
    this.watchPresence();
  }

  override takeOutput(): Output {
    const output = super.takeOutput();
    const { reuse, custody, world } = this.testbed;
    const stamp = reuse.stamp(output);
    if (!this.leads) return output;
    this.watchPresence();
    const { records, position, commands } = output;
    if (commands.some((command) => command.kind === 'send' && command.message.revoked.length > 0))
      world.reach('a cached plan was revoked');
    if (records.length === 0) return output;
    world.detail(this.process.name, `records ${position}`, records);
    const holdings: Holding[] = [];
    const granted: Extent[] = [];
    for (const record of records) {
      if (record.memberRemoved) reuse.endedLeases.add(record.memberRemoved);
      if (record.segmentRemoved) custody.segmentRemoved(record.segmentRemoved);
      if (record.flush) this.watchToken(record.flush);
      if (record.object) custody.recorded(record.object, this.metadata);
      const holding = holdingOf(record);
      if (!holding) continue;
      if (holding.isGrant && !this.ledger.holdings.has(holding.owner))
        granted.push(...holding.extents);
      holdings.push(holding);
      this.ledger.set(holding);
    }
    this.enter(holdings);
    for (const extent of granted) {
      const owner = this.syncedLedger.rivalFor(extent);
      if (owner)
        world.fail(
          REUSE,
          `${describeExtent(extent)} was granted while the journal gives it to ${owner}`,
        );
    }
    this.unsynced.push({ position, stamp, holdings, granted, records });
    return output;
  }

  override journalSynced(position: number): void {
    while (this.unsynced[0]?.position <= position) {
      const [{ holdings, granted, stamp, records }] = this.unsynced.splice(0, 1);
      for (const { memberRemoved, object } of records) {
        if (memberRemoved) this.testbed.reuse.leasesEndedForGood.add(memberRemoved);
        if (object) this.testbed.custody.unsyncedPuts.delete(object);
      }
      for (const holding of holdings) this.syncedLedger.set(holding);
      for (const extent of granted) {
        const segment = this.metadata.segments.get(extent.segmentId);
        if (segment) this.testbed.reuse.granted(extent, stamp, segment.sizeBytes);
      }
    }
    super.journalSynced(position);
  }

  /** They take effect together. */
  private enter(holdings: Holding[]): void {
    for (const holding of holdings) this.ledger.set(holding);
    for (const holding of holdings) {
      if (this.ledger.holdings.get(holding.owner) !== holding) continue;
      for (const extent of holding.extents) {
        const rival = this.ledger.rivalFor(extent);
        if (!rival) continue;
        const message = `${describeExtent(extent)} is in both ${holding.owner} and ${rival}`;
        this.testbed.world.fail('live blocks never overlap', message);
      }
    }
  }

  private watchToken({ key, token }: FlushRecord): void {
    const before = this.flushTokens.get(String(key));
    if (before && before !== token) this.testbed.backing.forgotten(before);
    this.flushTokens.set(String(key), token);
  }

  private hear(session: number): void {
    const member = this.parts.state.sessions.get(session);
    if (member) this.heardMs.set(member.id, this.process.awakeMs);
  }

  private watchPresence(): void {
    const { world, shape, custody } = this.testbed;
    const { awakeMs } = this.process;
    const members = [...this.parts.state.members.values()];
    const { state } = this.parts;
    if (shape.settings.evict !== 'none') {
      if (members.some((member) => shunsBacking(state, member)))
        custody.backingOutAtMs = world.nowMs;
      for (const version of state.unloadable.keys())
        custody.unloadableAtMs.set(version, world.nowMs);
    }
    for (const { id, presence } of state.segments.values()) {
      if (presence === 'alive' || !this.aliveMs.has(id)) this.aliveMs.set(id, awakeMs);
      // A cache withholds what is out of reach, and a store only what is lost.
      const outOfReach =
        presence !== 'alive' || members.some((m) => m.paths?.unreachable.includes(id));
      if (outOfReach && shape.settings.evict !== 'none') custody.lostAtMs.set(id, world.nowMs);
      if (presence !== 'lost') continue;
      custody.lostAtMs.set(id, world.nowMs);
      const quietMs = awakeMs - (this.aliveMs.get(id) ?? 0);
      if (quietMs < shape.settings.repairAfterMs - SLACK_MS)
        world.fail(
          ABSENCE,
          `segment ${id} was called lost after ${quietMs} ms of the Master's time`,
        );
    }
  }
}
