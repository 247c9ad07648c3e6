// The real clocks, randomness and HMAC that the Master gives to its core.

import { createHmac, randomBytes } from 'node:crypto';
import type { Environment } from './core/state/settings';

export const systemEnvironment: Environment = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  random: () => Math.random(),
  secretBytes: (count) => randomBytes(count),
  hmac: (key, message) => createHmac('sha256', key).update(message).digest(),
};
