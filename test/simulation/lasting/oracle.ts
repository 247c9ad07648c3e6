// Says what the healthy part of the cluster could serve. It goes by the fault itself and by where the
// bytes are, and never by what the Master or a member believes of a path.

import { Tier } from '../../../packages/protocol/messages';
import { covers } from '../checks/custody';
import type { Task } from '../checks/tasks';
import type { ClientNode } from '../client';
import type { SimulatedCluster } from '../cluster';
import type { LastingFault } from './shape';

/** `beyond reach`: the key is in the index, but some of its bytes are only behind the fault. */
export type Standing = 'servable' | 'beyond reach' | 'absent';

/** How long `exists` keeps a key from eviction, and how soon a put that waited for it then ends. */
const [RESERVED_MS, RESUME_MS] = [5000, 300];

export class Oracle {
  /** Whether the fault is in force. */
  struck = false;
  /** When each `exists` that found its key began. */
  readonly foundAtMs: number[] = [];

  constructor(
    private readonly cluster: SimulatedCluster,
    private readonly fault: LastingFault,
  ) {}

  standingOf(key: string, client: ClientNode): Standing {
    const { custody, backed } = this.cluster;
    const object = custody.current(key);
    if (!object || object.tombstone) return 'absent';
    const { version, flushedVersion } = object;
    if (flushedVersion === version && backed.versionOf(key) === version) return 'servable';
    const inReach = covers(object, ({ segmentId }) => this.canRead(client, segmentId));
    return inReach ? 'servable' : 'beyond reach';
  }

  /** Gives what tells, later, whether the key's version has since gained a copy on another segment. */
  watchMoves(key: string): () => boolean {
    const segments = (): number[] =>
      this.cluster.custody.current(key)?.blocks.map(({ segmentId }) => segmentId) ?? [];
    const before = segments();
    return () => segments().some((id) => !before.includes(id));
  }

  /** Whether a put ended just as a key's reservation ran out, and so had to wait for that room. */
  waitedForReservation({ kind, beganMs, endedMs }: Task): boolean {
    const justRanOut = (atMs: number): boolean =>
      atMs < beganMs && endedMs >= atMs + RESERVED_MS && endedMs < atMs + RESERVED_MS + RESUME_MS;
    return kind === 'put' && this.foundAtMs.some(justRanOut);
  }

  /** Whether the fault is none of this client's business. */
  spares({ name }: ClientNode): boolean {
    return this.fault.path === 'from one client' && this.fault.client !== name;
  }

  /** Whether the cluster can find that reads fail without any client having tried. */
  get showsByItself(): boolean {
    const { path, mode } = this.fault;
    return mode !== 'slow' && ['to its address', 'disk reads', 'disk'].includes(path);
  }

  /** Whether a put may ask for a copy on SSD. */
  get hasHealthyDisks(): boolean {
    return this.cluster.shape.providers[0].ssdBytes > 0 && this.fault.path !== 'every disk';
  }

  /** The provider that has the segment, and its tier. */
  placeOf(segmentId: number): { provider: string; tier: Tier } | undefined {
    for (const node of this.cluster.providers) {
      const tier = node.tierOf(segmentId);
      if (tier !== undefined) return { provider: node.name, tier };
    }
    return undefined;
  }

  private canRead({ process }: ClientNode, segmentId: number): boolean {
    const { paths } = this.cluster.network;
    const place = this.placeOf(segmentId);
    if (!place) return false;
    const { provider, tier } = place;
    if (this.struck && this.fault.dead && provider === this.fault.provider) return false;
    if (tier !== Tier.TIER_SSD && process.host === provider) return true;
    if (tier === Tier.TIER_SSD && paths.toDisk(provider, false)) return false;
    return !paths.toPort(process.name, provider);
  }
}
