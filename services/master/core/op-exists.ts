import { TorteError } from '../../../packages/protocol/errors';
import { MAX_KEYS_PER_EXISTS } from '../../../packages/protocol/limits';
import type { Exists } from '../../../packages/protocol/messages';
import type { Cluster } from './cluster';
import { findObject } from './objects';

/** A byte for each key. */
export function exists(cluster: Cluster, { keys }: Exists): Buffer {
  if (keys.length > MAX_KEYS_PER_EXISTS) {
    throw new TorteError('INVALID', `one operation may ask about ${MAX_KEYS_PER_EXISTS} keys`);
  }
  return Buffer.from(keys.map((key) => (findObject(cluster, key) ? 1 : 0)));
}
