// Redis through ioredis, with no persistence. A get ends in the caller's buffer, as the others' do.

import { Redis } from 'ioredis';
import { freePort } from '../harness/free-port';
import type { WorkingSet } from '../harness/working-set';
import { inProcess, type MeasuredStore, type Defer } from './measured-store';
import { startPeer } from './peer-process';

export async function startRedis(
  dir: string,
  workingSet: WorkingSet,
  defer: Defer,
  signal: AbortSignal,
): Promise<MeasuredStore> {
  const [host, port] = ['127.0.0.1', await freePort()];
  const flags = [
    '--bind',
    host,
    '--port',
    `${port}`,
    '--dir',
    dir,
    '--save',
    '',
    '--appendonly',
    'no',
  ];
  const server = startPeer(['redis-server', ...flags], defer, signal);
  let log = '';
  while (!log.includes('Ready to accept connections')) log += await server.read();

  const redis = new Redis({ host, port, retryStrategy: () => null });
  // The commands that an error concerns reject with it too.
  redis.on('error', () => undefined);
  defer(() => redis.disconnect());
  return inProcess(
    {
      release: /redis_version:(\S+)/.exec(await redis.info('server'))?.[1] ?? 'unknown',
      batchedReads: 2,
      put: (key, source) => redis.set(key, source),
      get: async (key, destination) => (await redis.getBuffer(key))?.copy(destination),
      del: (key) => redis.del(key),
      allExist: async (keys) => (await redis.exists(keys)) === keys.length,
    },
    workingSet,
    signal,
  );
}
