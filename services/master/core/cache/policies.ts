// Makes the eviction policy that --evict names.

import type { EvictionMode } from '../state/settings';
import type { EvictionPolicy } from './policy';
import { AdaptivePolicy } from './policy-adaptive';
import { LruPolicy } from './policy-lru';

export function createPolicy(mode: EvictionMode): EvictionPolicy | undefined {
  if (mode === 'none') return undefined;
  return mode === 'lru' ? new LruPolicy() : new AdaptivePolicy();
}
