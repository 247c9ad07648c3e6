// One contract for the queue in the Master's process and the one on Redis.

import { randomBytes } from 'node:crypto';
import type { FlushQueue, JobSource } from '../../packages/backing/queue/flush-queue';
import { BullJobSource, BullQueue } from '../../packages/backing/queue/queue-bullmq';
import { LocalQueue } from '../../packages/backing/queue/queue-local';
import { systemClock } from '../../packages/runtime/clock';
import { expectBytes, payload, until, withCluster } from '../testing';
import { startRedis, type TestRedis } from '../testing/third-party/redis';

const silent = () => undefined;
const log = { debug: silent, info: silent, warn: silent, error: silent };
const never = new AbortController().signal;
const PASSWORD = 'p@ss-unlogged';

let redis: TestRedis;
const opened: { close(): void }[] = [];
beforeAll(async () => (redis = await startRedis({ onStop: silent }, PASSWORD)));
afterEach(() => opened.splice(0).forEach((end) => end.close()));
afterAll(() => redis.stop());

function local(): [FlushQueue, JobSource] {
  const queue = new LocalQueue(systemClock);
  opened.push(queue);
  return [queue, queue];
}

function bull(): [FlushQueue, JobSource] {
  const id = randomBytes(16);
  const ends: [FlushQueue, JobSource] = [
    new BullQueue({ url: redis.url }, id, log),
    new BullJobSource({ url: redis.url }, id, log),
  ];
  opened.push(...ends);
  return ends;
}

function offer(queue: FlushQueue, urgent: boolean, ...keys: string[]): void {
  for (const key of keys) queue.offer({ key: Buffer.from(key), urgent });
}

async function take(source: JobSource, urgent: boolean, count: number): Promise<string[]> {
  const keys: Buffer[] = [];
  while (keys.length < count) keys.push(...(await source.take(urgent, count - keys.length, never)));
  return keys.map(String);
}

describe.each([
  ["in the Master's process", local],
  ['on Redis', bull],
])('the flush queue %s', (_, open) => {
  test('gives any keys back unchanged, oldest first', async () => {
    const [queue, source] = open();
    const keys = ['7', 'a:b', '../x', '\0\n', '\ufeff鍵', 'k'.repeat(1024)];
    offer(queue, false, ...keys);
    expect(await take(source, false, keys.length)).toEqual(keys);
  });

  test('merges duplicates, and lets urgent jobs pass and replace lazy ones', async () => {
    const [queue, source] = open();
    offer(queue, false, 'a', 'b', 'a', 'c');
    offer(queue, true, 'b', 'b', 'd');
    expect(await take(source, true, 2)).toEqual(['b', 'd']);
    expect(await take(source, false, 2)).toEqual(['a', 'c']);
  });

  test('wakes a worker that waits, also for a key that it has had before', async () => {
    const [queue, source] = open();
    for (let round = 0; round < 3; round++) {
      const taken = take(source, true, 1);
      offer(queue, true, 'a');
      expect(await taken).toEqual(['a']);
    }
  });

  test('loses no job to a wait that was given up', async () => {
    const [queue, source] = open();
    await source.take(true, 1, AbortSignal.timeout(100)).catch(silent);
    offer(queue, true, 'a');
    expect(await take(source, true, 1)).toEqual(['a']);
  });
});

test.each(['wipe', 'restart'] as const)(
  'repeated offers arrive after a Redis %s',
  async (upset) => {
    const [queue, source] = bull();
    offer(queue, true, 'before');
    await take(source, true, 1);
    let keys: string[] = [];
    void take(source, true, 1).then((taken) => (keys = taken), silent);
    await redis[upset]();
    await until(() => (offer(queue, true, 'after'), keys.length > 0));
    expect(keys).toEqual(['after']);
  },
);

test('a cluster starts without its Redis, flushes once that is up, and logs no password', () =>
  withCluster({ master: false }, async (cluster) => {
    await redis.stop();
    await cluster.addMaster({
      flags: ['--backing', `${cluster.dir}/store`],
      env: { TORTE_REDIS: redis.url },
    });
    await cluster.addProvider();
    const store = await cluster.connect();
    const value = payload(1, 20 * 2 ** 20 + 5);
    const put = store.put('k', value, { dramReplicas: 0, flush: 'eager' });
    await redis.start();
    await put;
    expectBytes((await store.get('k'))?.data, value);
    expect(cluster.logs()).toContain('cannot use Redis');
    expect(cluster.logs()).not.toContain('unlogged');

    await redis.stop();
    for (const server of [cluster.providers[0], cluster.master])
      expect((await server.kill('SIGTERM')).code).toBe(0);
  }));
