import type { EvictionPolicy } from './policy';
import { LruPolicy } from './policy-lru';

export type EvictionMode = 'none' | 'lru';

export function createPolicy(mode: EvictionMode): EvictionPolicy | undefined {
  return mode === 'lru' ? new LruPolicy() : undefined;
}
