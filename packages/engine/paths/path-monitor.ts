// Watches a member's transfers, and finds the segments that it cannot reach or reaches very slowly. It
// stands between the member and its engine. The Master is told, and plans round those segments for this
// member alone. Probes then find out when each works again.
//
// Time is counted in ticks of a timer, so a member that is itself stalled blames nobody, and a transfer
// that ends in time costs no reading of the clock.

import {
  PathKind,
  SegmentHealth,
  Tier,
  type PathFault,
  type SegmentDescriptor,
} from '../../protocol/messages';
import { VERY_SLOW } from '../../protocol/paths';
import { holdersIn } from '../../protocol/plan';
import type { Cancel, Clock } from '../../runtime/clock';
import { IdMap } from '../../runtime/id-map';
import { KiB, MiB } from '../../runtime/sizes';
import type { Engine } from '../engine';
import { plainTransfer } from '../plain-transfer';
import type { Fault, FaultCause, Identity, Transfer, TransferResult } from '../transfer';
import { SegmentPath } from './segment-path';

export type MonitoredEngine = Pick<
  Engine,
  'setIdentity' | 'addSegment' | 'removeSegment' | 'submit' | 'cancel'
>;

interface Flight {
  readonly transfer: Transfer;
  readonly began: number;
  /** Segments that are waited for however slow they are: the Master had no better ones to give. */
  patientWith: readonly number[];
  /** Filled in once it is late. */
  holders?: number[][];
  /** The monitor has canceled it, for its task to try elsewhere. */
  givenUp?: boolean;
}

const TICK_MS = 100;
/** A path is very slow below 8 MiB a second. */
const SLOW_BYTES_PER_TICK = 0.8 * MiB;
/** Ticks beyond what its bytes need at that rate: before a transfer is late, and a write given up. */
const [LATE_AFTER, GIVE_UP_AFTER] = [2, 10];
/** The ticks over which `recentBytes` is averaged. */
const RECENT_TICKS = 5;
const LEAST_COUNTED_BYTES = 16 * KiB;
const PROBE_BYTES = MiB;
const SLOW_PROBE_TICKS = 3;
/** A provider's own disks are tried this often with one block, even when nothing has failed. */
const [DISK_CHECK_TICKS, DISK_CHECK_BYTES] = [20, 4 * KiB];
const BROKEN: readonly FaultCause[] = [
  'unreachable',
  'stalled',
  'denied',
  'no-transport',
  'unknown-segment',
];
const NONE: readonly number[] = [];

/** What probes read is thrown away, so they share it. */
let scratch: Buffer | undefined;

export class PathMonitor {
  private readonly paths = new Map<number, SegmentPath>();
  /** The only paths that a tick looks at: those with a fault, a probe or late transfers. */
  private readonly watched = new Set<SegmentPath>();
  private readonly flights = new IdMap<Flight>();
  private now = 0;
  private probeCount = 0;
  private cancelTick?: Cancel;
  private closed = false;

  /** `changed` is given all the faults. `provider` is the member's name, if it is one. */
  constructor(
    private readonly engine: MonitoredEngine,
    private readonly clock: Clock,
    private readonly changed: (faults: PathFault[]) => void,
    private readonly provider?: string,
  ) {}

  setIdentity(identity: Identity): void {
    this.paths.clear();
    this.watched.clear();
    this.engine.setIdentity(identity);
    this.changed([]);
  }

  addSegment(descriptor: SegmentDescriptor): void {
    this.engine.addSegment(descriptor);
    const { id, tier, health, credential } = descriptor;
    if (tier === Tier.TIER_EXPOSED) return;
    const known = this.paths.get(id);
    const isLeftAlone = health === SegmentHealth.SEGMENT_HEALTH_FAILED && !this.isOwn(descriptor);
    // A new credential is from a new process, of which nothing is known.
    if (isLeftAlone || known?.descriptor.credential.equals(credential) === false) this.forget(id);
    if (isLeftAlone) return;

    const wasDoubted =
      this.paths.get(id)?.descriptor.health === SegmentHealth.SEGMENT_HEALTH_DOUBTED;
    const path = this.paths.get(id) ?? new SegmentPath(descriptor);
    this.paths.set(id, path);
    path.descriptor = descriptor;
    const doubted = health === SegmentHealth.SEGMENT_HEALTH_DOUBTED;
    if (doubted && !wasDoubted && !path.fault && !this.isOwn(descriptor))
      this.fail(path, PathKind.PATH_KIND_DATA, true, '');
    if (path.fault) this.probe(path);
    else if (this.isOwnDisk(path)) this.checkLater(path);
  }

  removeSegment(id: number): void {
    this.forget(id);
    this.engine.removeSegment(id);
  }

  /** As the engine's. `tried` are segments that have failed this task before. */
  submit(transfer: Transfer, done: (result: TransferResult) => void, tried = NONE): number {
    const flight: Flight = { transfer, began: this.now, patientWith: tried };
    const id = this.engine.submit(transfer, (result) => {
      this.flights.delete(id);
      const eventful = result.state !== 'COMPLETE' || result.faults.length > 0 || flight.holders;
      done(eventful ? this.judge(flight, result) : result);
    });
    this.flights.set(id, flight);
    if (this.watched.size > 0) flight.patientWith = [...tried, ...this.longFaulty()];
    if (!this.cancelTick) this.keepTicking();
    return id;
  }

  cancel(id: number): void {
    this.engine.cancel(id);
  }

  close(): void {
    this.closed = true;
    this.cancelTick?.();
  }

  /** The Master has surely heard of these, so a plan names one only for want of another. */
  private longFaulty(): number[] {
    const known = [...this.watched].filter((path) => this.isLongFaulty(path));
    return known.map(({ descriptor }) => descriptor.id);
  }

  private isLongFaulty({ fault, since }: SegmentPath): boolean {
    return fault !== undefined && this.now - since > 2;
  }

  private judge(flight: Flight, result: TransferResult): TransferResult {
    const { transfer, givenUp } = flight;
    const writes = transfer.opcode === 'WRITE';
    if (result.state === 'COMPLETE' && flight.holders) {
      for (const path of this.pathsOf(flight))
        path.recentBytes += Math.max(transfer.length, LEAST_COUNTED_BYTES);
    }
    const slowed = givenUp && result.state === 'CANCELED';
    const faults = slowed ? this.blameSlowness(flight, result.faults) : result.faults;
    for (const { cause, message, segmentId } of faults) {
      const path = this.paths.get(segmentId);
      if (!path || !(cause === 'io' || BROKEN.includes(cause))) continue;
      if (writes) path.shun(this.now);
      if (message === VERY_SLOW) this.impair(path, this.kindOf(path), message);
      else if (cause !== 'io') this.fail(path, this.kindOf(path), false, message);
      else if (writes) this.impair(path, PathKind.PATH_KIND_DISK, message);
      else this.probe(path);
    }
    return slowed ? { state: 'FAILED', faults } : result;
  }

  /** A canceled write names the copies that were still on their way. A canceled read names none. */
  private blameSlowness(flight: Flight, faults: readonly Fault[]): Fault[] {
    const slow = { cause: 'stalled', message: VERY_SLOW } as const;
    if (faults.length > 0)
      return faults.map((fault) => (fault.cause === 'canceled' ? { ...fault, ...slow } : fault));
    const paths = this.pathsOf(flight);
    const { id: segmentId = 0 } =
      (paths.find(({ fault }) => fault) ?? paths.at(0))?.descriptor ?? {};
    return [{ ...slow, segmentId, targetOffset: 0, connectionId: 0 }];
  }

  /** Says that a path is slow or fails writes, unless worse is known of it. */
  private impair(path: SegmentPath, kind: PathKind, cause: string): void {
    if (path.fault?.readable !== false) this.fail(path, kind, true, cause);
  }

  private fail(path: SegmentPath, kind: PathKind, readable: boolean, cause: string): void {
    this.watch(path);
    if (path.fail(this.now, kind, readable, cause)) this.report();
  }

  private forget(id: number): void {
    const path = this.paths.get(id);
    this.paths.delete(id);
    if (path && this.watched.delete(path) && path.fault) this.report();
  }

  private report(): void {
    this.changed([...this.watched].flatMap(({ fault }) => fault ?? []));
  }

  private watch(path: SegmentPath): void {
    this.watched.add(path);
    if (!this.cancelTick) this.keepTicking();
  }

  private keepTicking(): void {
    if (this.closed) return;
    this.cancelTick = this.clock.after(TICK_MS, () => {
      this.now++;
      this.watchFlights();
      this.watchPaths();
      this.cancelTick = undefined;
      if (this.flights.size + this.watched.size > 0) this.keepTicking();
    });
  }

  /** A segment is judged by its oldest transfer, since the others may only be waiting behind that. */
  private watchFlights(): void {
    const isSlow = new Map<SegmentPath, boolean>();
    for (const id of this.flights.keys().sort((a, b) => a - b)) {
      const flight = this.flights.get(id);
      if (!flight || this.now - flight.began < LATE_AFTER) break;
      const overdue = this.now - flight.began - flight.transfer.length / SLOW_BYTES_PER_TICK;
      const slowPaths = this.pathsOf(flight).filter((path) => {
        this.watched.add(path);
        if (!isSlow.has(path)) isSlow.set(path, overdue >= LATE_AFTER && !isMoving(path));
        return isSlow.get(path);
      });
      for (const path of slowPaths) if (!path.fault) this.probe(path);
      if (flight.givenUp || !this.shouldGiveUp(flight, slowPaths, overdue)) continue;
      flight.givenUp = true;
      this.engine.cancel(id);
    }
  }

  /** Only where another try could go elsewhere. Transfers with no plan from the Master cannot. */
  private shouldGiveUp(flight: Flight, slowPaths: SegmentPath[], overdue: number): boolean {
    const { transfer, patientWith, holders = [] } = flight;
    const isFaulty = (id: number): boolean => this.paths.get(id)?.fault !== undefined;
    const suspects = slowPaths.filter(({ descriptor }) => !patientWith.includes(descriptor.id));
    if (transfer.replannable && this.hasLostItsWay(flight)) return true;
    if (!transfer.checksums || suspects.length === 0) return false;
    if (transfer.opcode === 'READ') {
      // Only once the Master has heard, so that a second plan for the same copy is waited for.
      if (transfer.replannable && suspects.some((path) => this.isLongFaulty(path))) return true;
      return suspects.some(({ fault }) => fault) && holders.every((ids) => !ids.every(isFaulty));
    }
    // Only the copies of one shard in one tier must be on different providers.
    const canReplace = ({ descriptor: slow }: SegmentPath): boolean => {
      const shard = holders.find((ids) => ids.includes(slow.id)) ?? [];
      const inTier = [...this.paths.values()].filter((path) => path.descriptor.tier === slow.tier);
      const copies = inTier.filter(({ descriptor }) => shard.includes(descriptor.id));
      const used = copies.map(({ descriptor }) => descriptor.provider);
      return inTier.some(({ fault, descriptor }) => !fault && !used.includes(descriptor.provider));
    };
    return suspects.some((path) => (overdue >= GIVE_UP_AFTER || path.fault) && canReplace(path));
  }

  /** Since it was planned, the last readable copy of some shard has turned out not to be. */
  private hasLostItsWay({ began, holders = [] }: Flight): boolean {
    return holders.some((ids) => {
      const paths = ids.map((id) => this.paths.get(id));
      const allBroken = paths.every((path) => path?.fault?.readable === false);
      return allBroken && paths.some((path) => path !== undefined && path.brokeAt > began);
    });
  }

  private watchPaths(): void {
    for (const path of this.watched) {
      const { probingSince } = path;
      const probeIsSlow = probingSince !== undefined && this.now - probingSince > SLOW_PROBE_TICKS;
      if (probeIsSlow && !isMoving(path)) this.impair(path, this.kindOf(path), VERY_SLOW);
      if (this.now >= path.probeAt) this.probe(path);
      path.recentBytes = Math.floor(path.recentBytes * (1 - 1 / RECENT_TICKS));
      const idle = path.probeAt === Infinity && path.probingSince === undefined;
      if (idle && !path.fault && path.recentBytes === 0) this.watched.delete(path);
    }
  }

  private probe(path: SegmentPath): void {
    if (path.probingSince !== undefined || this.closed) return;
    const began = (path.probingSince = this.now);
    this.watch(path);
    const { id, sizeBytes } = path.descriptor;
    const length = this.isOwnDisk(path) && !path.fault ? DISK_CHECK_BYTES : PROBE_BYTES;
    // Each at another place, so that one bad sector does not pass for a dead disk.
    const offset = (this.probeCount++ % Math.floor(sizeBytes / PROBE_BYTES)) * PROBE_BYTES;
    const into = (scratch ??= Buffer.allocUnsafeSlow(PROBE_BYTES)).subarray(0, length);
    this.engine.submit({ ...plainTransfer('READ', into, id, offset), probes: id }, ({ faults }) => {
      path.probingSince = undefined;
      if (this.paths.get(id) === path) this.probed(path, faults.at(0), this.now - began);
    });
  }

  private probed(path: SegmentPath, fault: Fault | undefined, ticks: number): void {
    const isBadDisk = fault?.cause === 'io' && path.metBadSector;
    path.metBadSector = fault?.cause === 'io';
    if (!fault && (ticks <= SLOW_PROBE_TICKS || isMoving(path))) {
      if (path.pass(this.now)) this.report();
      if (!path.fault && this.isOwnDisk(path)) this.checkLater(path);
      return;
    }
    if (!fault) this.fail(path, this.kindOf(path), true, VERY_SLOW);
    else if (isBadDisk) this.fail(path, PathKind.PATH_KIND_DISK, false, fault.message);
    else if (BROKEN.includes(fault.cause)) this.fail(path, this.kindOf(path), false, fault.message);
    path.probeLater(this.now);
  }

  private checkLater(path: SegmentPath): void {
    path.probeAt = this.now + DISK_CHECK_TICKS;
    this.watch(path);
  }

  private pathsOf(flight: Flight): SegmentPath[] {
    const { plan, start, length } = flight.transfer;
    flight.holders ??= holdersIn(plan, start, length);
    return [...new Set(flight.holders.flat())].flatMap((id) => this.paths.get(id) ?? []);
  }

  private isOwn({ provider }: SegmentDescriptor): boolean {
    return provider === this.provider;
  }

  private isOwnDisk({ descriptor }: SegmentPath): boolean {
    return this.isOwn(descriptor) && descriptor.tier === Tier.TIER_SSD;
  }

  private kindOf(path: SegmentPath): PathKind {
    return this.isOwnDisk(path) ? PathKind.PATH_KIND_DISK : PathKind.PATH_KIND_DATA;
  }
}

function isMoving({ recentBytes }: SegmentPath): boolean {
  return recentBytes >= RECENT_TICKS * SLOW_BYTES_PER_TICK;
}
