// What a member believes of its way to one segment: a circuit breaker. A failed or very slow transfer
// opens it, and a probe that is answered quickly closes it. A probe only reads, so after a write's
// failure the segment is also shunned for a time, which grows while real writes keep failing.
//
// Times are in ticks of the path monitor.

import type { PathFault, PathKind, SegmentDescriptor } from '../../protocol/messages';

const [LEAST_SHUN, LONGEST_SHUN] = [10, 300];
const SHUN_GROWTH = 4;
const [LEAST_PROBE_GAP, LONGEST_PROBE_GAP] = [2, 20];

export class SegmentPath {
  fault?: PathFault;
  /** When the present fault began. */
  since = 0;
  /** When it was last found unreadable, having been thought readable. */
  brokeAt = -Infinity;
  /** When the next probe is due, if one is wanted. */
  probeAt = Infinity;
  /** When the probe under way began. */
  probingSince?: number;
  /** The last probe met an error of the medium, which may have been one bad sector. */
  metBadSector = false;
  /** Bytes that late transfers have moved of late. A long queue that moves is not a slow path. */
  recentBytes = 0;
  private probeGap = LEAST_PROBE_GAP;
  private shunFor = 0;
  private shunnedUntil = -Infinity;

  constructor(public descriptor: SegmentDescriptor) {}

  /** Gives whether the Master must be told. */
  fail(now: number, kind: PathKind, readable: boolean, cause: string): boolean {
    const before = this.fault;
    if (!before) {
      this.since = now;
      this.probeGap = LEAST_PROBE_GAP;
      this.probeAt = now;
    }
    if (!readable && before?.readable !== false) this.brokeAt = now;
    if (before?.cause && before.kind === kind && before.readable === readable) return false;
    this.fault = { kind, segmentId: this.descriptor.id, readable, cause };
    return true;
  }

  /** After a write has failed, or been given up as too slow. */
  shun(now: number): void {
    if (now < this.shunnedUntil) return;
    const relapse = now - this.shunnedUntil < LONGEST_SHUN;
    this.shunFor = relapse ? Math.min(SHUN_GROWTH * this.shunFor, LONGEST_SHUN) : LEAST_SHUN;
    this.shunnedUntil = now + this.shunFor;
  }

  probeLater(now: number): void {
    this.probeAt = now + this.probeGap;
    this.probeGap = Math.min(2 * this.probeGap, LONGEST_PROBE_GAP);
  }

  /** A probe was answered quickly. Gives whether the Master must be told. */
  pass(now: number): boolean {
    const before = this.fault;
    const shunned = before !== undefined && now < this.shunnedUntil;
    this.fault = shunned ? { ...before, readable: true } : undefined;
    this.probeAt = shunned ? this.shunnedUntil : Infinity;
    return before?.readable !== this.fault?.readable;
  }
}
