// Partial faults: a provider goes on renewing its lease while one path to or from it is broken. This is
// the truth about each path. The models obey it, and the check of progress judges by it.

import { KiB, MiB } from '../../../packages/runtime/sizes';
import type { Random } from '../random';
import type { Process, World } from '../world';

export const PATH_NAMES = [
  'from clients',
  'from one client',
  'to its address',
  'from the Master',
  'from providers',
  'to providers',
  'disk reads',
  'disk writes',
  'disk',
  'every disk',
  'to the backing store',
] as const;
export type PathName = (typeof PATH_NAMES)[number];

export interface Breakage {
  path: PathName;
  provider: string;
  /** For `from one client`. */
  client: string;
  /** A disk that refuses gives an I/O error. A slow path keeps moving, so it never counts as stalled. */
  mode: 'refused' | 'black hole' | 'slow';
  /** Requests arrive and take effect, and it is their answers that are held up. */
  onReturn: boolean;
  latencyMs: number;
  bytesPerSecond: number;
}

const is = (role: string, name: string): boolean => name.startsWith(role);

export function drawBreakage(
  random: Random,
  path: PathName,
  provider: string,
  client: string,
): Breakage {
  return {
    path,
    provider,
    client,
    mode: path === 'every disk' ? 'slow' : random.pick(['refused', 'black hole', 'slow'] as const),
    onReturn: random.chance(0.4),
    latencyMs: random.integer(500, 1900),
    bytesPerSecond: Math.round(random.spread(32 * KiB, MiB)),
  };
}

export class BrokenPaths {
  /** Each with what it is holding up. */
  private readonly broken = new Map<Breakage, Set<() => void>>();

  constructor(private readonly world: World) {}

  /** Gives a way to mend it. What it has held up then arrives, as TCP would deliver it. */
  break(breakage: Breakage): () => void {
    const held = new Set<() => void>();
    this.broken.set(breakage, held);
    return () => {
      this.broken.delete(breakage);
      for (const release of held) this.world.after(this.world.random.spread(1, 200), release);
    };
  }

  /** What is wrong with TCP from a member to a provider's data port. */
  toPort(from: string, to: string): Breakage | undefined {
    return this.find(({ path, provider, client }) => {
      if (path === 'to providers') return from === provider && to !== provider;
      if (to !== provider) return false;
      if (path === 'from clients') return is('client', from);
      if (path === 'from one client') return from === client;
      if (path === 'from providers') return !is('client', from) && from !== provider;
      return path === 'to its address';
    });
  }

  toDisk(owner: string, writes: boolean): Breakage | undefined {
    const oneWay = writes ? 'disk writes' : 'disk reads';
    return this.find(
      ({ path, provider }) =>
        path === 'every disk' || (provider === owner && (path === 'disk' || path === oneWay)),
    );
  }

  ofCall(from: string, to: string): Breakage | undefined {
    return this.find(({ path, provider }) =>
      path === 'from the Master'
        ? is('master', from) && to === provider
        : path === 'to the backing store' && from === provider && to === 'backing',
    );
  }

  /** Runs `next` in the process once the bytes have got past the breakage, if there is one. */
  pass(breakage: Breakage | undefined, bytes: number, process: Process, next: () => void): void {
    const held = breakage && this.broken.get(breakage);
    if (!held) return next();
    const release = (): void => void (held.delete(release) && process.wake(0, next));
    held.add(release);
    if (breakage.mode === 'slow')
      this.world.after(breakage.latencyMs + (1000 * bytes) / breakage.bytesPerSecond, release);
  }

  private find(applies: (breakage: Breakage) => boolean): Breakage | undefined {
    if (this.broken.size === 0) return undefined;
    return [...this.broken.keys()].find(applies);
  }
}
