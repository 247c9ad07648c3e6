// The scenario that cache stories share: `holder` has all the DRAM, and `user` puts and reads.

import type { CacheStats, Commit } from '../../../../packages/protocol/messages';
import { MiB } from '../../../../packages/runtime/sizes';
import type { CoreSettings } from '../state/settings';
import type { FakeClient } from './fake-client';
import { FlushScenario } from './fake-flush';

type Put = Parameters<FakeClient['put']>[2] & Partial<Pick<Commit, 'ttlMs' | 'unevictable'>>;

export class CacheScenario extends FlushScenario {
  constructor(dramBytes = 16 * MiB, settings: Partial<CoreSettings> = {}) {
    super({ evict: 'lru', ...settings }, dramBytes);
  }

  get counts(): Partial<CacheStats> {
    return this.stats().cache ?? {};
  }

  put(key: string, bytes = MiB, { ttlMs = 0, unevictable = false, ...copies }: Put = {}): number {
    return this.user.commit(key, this.user.beginWrite(bytes, copies), { ttlMs, unevictable });
  }

  /** Puts PREFIX0, PREFIX1 and so on, and gives those keys. */
  fill(prefix: string, count: number, bytes = MiB, options: Put = {}): string[] {
    const keys = Array.from({ length: count }, (_, n) => `${prefix}${n}`);
    for (const key of keys) this.put(key, bytes, options);
    return keys;
  }

  /** Whether it was found. */
  read(key: string, reader = this.user): boolean {
    const found = reader.lookup(key);
    reader.release(found);
    return found.version > 0;
  }

  exists(keys: string[], asker = this.user): boolean[] {
    const { found } = asker.ask({ exists: { keys: keys.map((key) => Buffer.from(key)) } });
    return [...found].map(Boolean);
  }

  /** How many copies it has in DRAM and on SSD. Asking is not a use. */
  copies(key: string): [number, number] | undefined {
    const info = this.user.stat(key);
    return info && [info.dramReplicated, info.nvmeofReplicated];
  }

  /** Those of the keys that are not there. */
  missing(keys: string[]): string[] {
    return keys.filter((key) => !this.user.stat(key));
  }
}
