// Tries data ports over TCP, by the addresses that their providers advertise: this provider's own, and
// those of the two that follow it by name. So every port is watched from three places, at a cost that
// does not grow with the cluster, and a wrong address shows before any client has met it.
//
// It asks for a byte of a segment that does not exist. The refusal proves that the right process answered.

import type { MonitoredEngine } from '../../packages/engine/paths/path-monitor';
import { plainTransfer } from '../../packages/engine/plain-transfer';
import type { FaultCause, Identity } from '../../packages/engine/transfer';
import {
  PathKind,
  Tier,
  type PathFault,
  type SegmentDescriptor,
} from '../../packages/protocol/messages';
import type { Cancel, Clock } from '../../packages/runtime/clock';

interface Port {
  /** Any one segment of the provider. */
  segment: SegmentDescriptor;
  /** What the engine knows the port by. */
  readonly id: number;
  failures: number;
  cause: string;
  cancelTimer?: Cancel;
}

const WATCHED_PORTS = 3;
const [PROBE_MS, RETRY_MS] = [2000, 250];
/** One failure may be a provider that is restarting. */
const FAILURES_TO_REPORT = 2;
const BROKEN: readonly FaultCause[] = ['unreachable', 'stalled', 'denied'];

export class PortWatch {
  private readonly segments = new Map<number, SegmentDescriptor>();
  private readonly ports = new Set<Port>();
  /** Segments count up from 1, so none has these. */
  private nextId = 2 ** 32 - 1;
  private choiceDue = false;
  private closed = false;

  /** `engine` has the tcp transport alone. `changed` is given all the faults. */
  constructor(
    private readonly engine: MonitoredEngine,
    private readonly clock: Clock,
    private readonly changed: (faults: PathFault[]) => void,
    private readonly provider: string,
  ) {}

  setIdentity(identity: Identity): void {
    this.segments.clear();
    for (const port of this.ports) this.drop(port);
    this.engine.setIdentity(identity);
  }

  addSegment(segment: SegmentDescriptor): void {
    if (segment.tier !== Tier.TIER_EXPOSED) this.segments.set(segment.id, segment);
    this.chooseSoon();
  }

  removeSegment(id: number): void {
    this.segments.delete(id);
    this.chooseSoon();
  }

  close(): void {
    this.closed = true;
    for (const port of this.ports) this.drop(port);
  }

  private chooseSoon(): void {
    if (this.choiceDue) return;
    this.choiceDue = true;
    this.clock.soon(() => {
      this.choiceDue = false;
      if (!this.closed) this.choose();
    });
  }

  private choose(): void {
    const byProvider = new Map([...this.segments.values()].map((each) => [each.provider, each]));
    const names = [...byProvider.keys()].sort();
    const own = names.indexOf(this.provider);
    const ring = own < 0 ? [] : [...names.slice(own), ...names.slice(0, own)];
    const wanted = new Set(ring.slice(0, WATCHED_PORTS).flatMap((n) => byProvider.get(n) ?? []));
    for (const port of this.ports) {
      const segment = byProvider.get(port.segment.provider);
      if (segment?.credential.equals(port.segment.credential) && wanted.delete(segment))
        port.segment = segment;
      else this.drop(port);
    }
    for (const segment of wanted) {
      const port = { segment, id: this.nextId--, failures: 0, cause: '' };
      const { dataAddress, credential } = segment;
      this.engine.addSegment({ id: port.id, sizeBytes: 1, dataAddress, credential, shmSocket: '' });
      this.ports.add(port);
      this.probe(port);
    }
    this.report();
  }

  private drop(port: Port): void {
    port.cancelTimer?.();
    this.ports.delete(port);
    this.engine.removeSegment(port.id);
  }

  private probe(port: Port): void {
    const transfer = plainTransfer('READ', Buffer.alloc(1), port.id, 0);
    this.engine.submit({ ...transfer, probes: port.id }, ({ faults }) => {
      if (!this.ports.has(port)) return;
      const fault = faults.find(({ cause }) => BROKEN.includes(cause));
      const wasBroken = isBroken(port);
      port.failures = fault ? port.failures + 1 : 0;
      port.cause = fault?.message ?? '';
      if (isBroken(port) !== wasBroken) this.report();
      const delayMs = fault ? Math.min(RETRY_MS * port.failures, PROBE_MS) : PROBE_MS;
      port.cancelTimer = this.clock.after(delayMs, () => this.probe(port));
    });
  }

  private report(): void {
    const kind = PathKind.PATH_KIND_DATA;
    this.changed(
      [...this.ports]
        .filter(isBroken)
        .map(({ segment, cause }) => ({ kind, segmentId: segment.id, readable: false, cause })),
    );
  }
}

function isBroken({ failures }: Port): boolean {
  return failures >= FAILURES_TO_REPORT;
}
