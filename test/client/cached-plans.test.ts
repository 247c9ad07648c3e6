// A client reads a key again from the plan that it kept, until the Master revokes it.

import { KiB } from '../../packages/runtime/sizes';
import {
  expectBytes,
  expectFailure,
  payload,
  sharedCluster,
  until,
  untilPoolIsEmpty,
  withCluster,
  type Cluster,
  type Store,
} from '../testing';

const [OLD, NEW] = [payload(1, 64 * KiB), payload(2, 64 * KiB)];

async function expectRead(store: Store, key: string, bytes: Buffer): Promise<void> {
  expectBytes((await store.get(key))?.data, bytes);
}

/** A reader that has kept the key's plan, and whose stream to the Master the test can hold or cut. */
async function keeping(cluster: Cluster, key: string, dramReplicas = 1) {
  const proxy = await cluster.proxy(cluster.address);
  const writer = await cluster.connect();
  const reader = await cluster.connect({ master: proxy.address, transports: ['tcp'] });
  await writer.put(key, OLD, { dramReplicas });
  await expectRead(reader, key, OLD);
  return { writer, reader, proxy };
}

describe('under a long lease', () => {
  const inCluster = sharedCluster({ providers: 2, lease: '60s' });

  async function remove(writer: Store, key: string): Promise<void> {
    await writer.del(key);
    await untilPoolIsEmpty(writer);
  }

  test('a reread needs no Master, and is counted later', () =>
    inCluster(async (cluster) => {
      const { writer, reader } = await keeping(cluster, 'reread');
      await cluster.master.freeze();
      try {
        await expectRead(reader, 'reread', OLD);
        const range = await reader.get('reread', { offset: 100, length: 50 });
        expectBytes(range?.data, OLD.subarray(100, 150));
      } finally {
        cluster.master.resume();
      }
      await reader.sync();
      const counts = [];
      for await (const { useCount } of writer.list({ prefix: 'reread' })) counts.push(useCount);
      expect(counts).toEqual([3]);
      await remove(writer, 'reread');
    }));

  test('an overwrite and a delete revoke the plan, and its space returns', () =>
    inCluster(async (cluster) => {
      const { writer, reader } = await keeping(cluster, 'changed');
      await writer.put('changed', NEW);
      await reader.sync();
      await expectRead(reader, 'changed', NEW);
      await remove(writer, 'changed');
      expect(await reader.get('changed')).toBeNull();
    }));

  test('minVersion passes over a plan whose revocation is still on its way', () =>
    inCluster(async (cluster) => {
      const { writer, reader, proxy } = await keeping(cluster, 'late');
      proxy.hold('down');
      const { version } = await writer.put('late', NEW);
      await expectRead(reader, 'late', OLD);
      const read = reader.get('late', { minVersion: version });
      await new Promise(setImmediate);
      proxy.release();
      expectBytes((await read)?.data, NEW);
      await remove(writer, 'late');
    }));

  test('a client reads its own write, even one that timed out', () =>
    inCluster(async (cluster) => {
      const { writer, reader, proxy } = await keeping(cluster, 'own');
      const [, read] = await Promise.all([reader.put('own', NEW), reader.get('own')]);
      expectBytes(read?.data, NEW);

      proxy.hold('down');
      await expectFailure(reader.del('own', { timeoutMs: 500 }), 'TIMEOUT');
      await until(async () => (await writer.stat('own')) === null);
      await expectFailure(reader.get('own', { timeoutMs: 200 }), 'TIMEOUT');
      proxy.release();
      expect(await reader.get('own')).toBeNull();
      await untilPoolIsEmpty(writer);
    }));

  test('dropping a copy revokes the plan', () =>
    inCluster(async (cluster) => {
      const { writer, reader } = await keeping(cluster, 'fewer', 2);
      await writer.replicate('fewer', { dramReplicas: 1 });
      await until(async () => {
        const { providers } = await writer.status();
        return providers.some(({ segments }) => segments.every(({ used }) => used === 0));
      });
      await expectRead(reader, 'fewer', OLD);
      await remove(writer, 'fewer');
    }));

  test('a reconnect drops what was kept, whose revocation was lost', () =>
    inCluster(async (cluster) => {
      const { writer, reader, proxy } = await keeping(cluster, 'cut');
      proxy.hold('down');
      await writer.put('cut', NEW);
      proxy.cut();
      proxy.release();
      await reader.sync();
      await expectRead(reader, 'cut', NEW);
      await remove(writer, 'cut');
    }));

  test('a drain revokes the plan, and so ends', () =>
    inCluster(async (cluster) => {
      const { writer, reader } = await keeping(cluster, 'moved');
      const [holder] = (await writer.stat('moved'))!.providers;
      await writer.drain(holder);
      await cluster.providers.find(({ name }) => name === holder)!.kill();
      await expectRead(reader, 'moved', OLD);
    }));
});

test("a cluster-wide sync waits out a frozen reader's lease, and the reader then sees the change", () =>
  withCluster({ lease: '3s' }, async (cluster) => {
    const writer = await cluster.connect();
    await writer.put('key', OLD);
    const reader = cluster.script(async (context) => {
      const store = await context.torte.connect();
      context.say((await store.get('key'))?.version);
      await context.hear();
      context.say((await store.get('key'))?.version);
      await store.close();
    }, null);
    await reader.hear();
    await reader.freeze();
    const { version } = await writer.put('key', NEW);
    await writer.sync({ cluster: true });
    expect((await writer.status()).clients).toBe(1);
    reader.say('read');
    reader.resume();
    expect(await reader.hear()).toBe(version);
  }));

test('a provider that goes quiet is dropped from cached plans', () =>
  withCluster({ providers: 2, lease: '20s' }, async (cluster) => {
    const { reader, proxy } = await keeping(cluster, 'key', 2);
    await cluster.providers[0].freeze();
    await until(async () => {
      proxy.hold('down');
      const outcome = await reader.get('key', { length: 0, timeoutMs: 100 }).catch(() => 'asked');
      proxy.release();
      return outcome === 'asked';
    }, 15_000);
    await expectRead(reader, 'key', OLD);
  }));

describe('in a cache', () => {
  const inCluster = sharedCluster({
    memory: '64MiB',
    lease: '60s',
    master: { flags: ['--evict', 'lru'] },
  });

  test('once a get has followed exists, exists brings the plans, and their reads are counted', () =>
    inCluster(async (cluster) => {
      const { writer, reader, proxy } = await keeping(cluster, 'first');
      const keys = ['a', 'b', 'c'];
      for (const key of keys) await writer.put(key, OLD);
      await reader.exists(['first']);
      await expectRead(reader, 'first', OLD);
      const { dramHits } = (await reader.status()).cache;

      expect(await reader.exists([...keys, 'none'])).toEqual([true, true, true, false]);
      proxy.hold('down');
      for (const key of ['a', 'b']) await expectRead(reader, key, OLD);
      proxy.release();
      expect((await reader.status()).cache.dramHits).toBe(dramHits + 2);
      await writer.put('c', NEW);
      await reader.sync();
      await expectRead(reader, 'c', NEW);
    }));

  test('exists stops bringing plans when no get follows', () =>
    inCluster(async (cluster) => {
      const { writer, reader, proxy } = await keeping(cluster, 'first');
      await reader.exists(['first']);
      await expectRead(reader, 'first', OLD);
      for (let asks = 0; asks < 4; asks++) await reader.exists(['none']);
      await writer.put('unplanned', OLD);
      await reader.exists(['unplanned']);
      proxy.hold('down');
      await expectFailure(reader.get('unplanned', { timeoutMs: 200 }), 'TIMEOUT');
      proxy.release();
    }));

  test('a key that is read from its plan stays, and one whose plan is only held goes', () =>
    inCluster(async (cluster) => {
      const { reader } = await keeping(cluster, 'hot');
      await reader.put('cold', OLD);
      await expectRead(reader, 'cold', OLD);
      const filler = payload(3, 1024 * KiB);
      for (let n = 0; n < 100; n++) {
        await reader.put(`filler/${n}`, filler);
        await expectRead(reader, 'hot', OLD);
      }
      expect(await reader.get('cold')).toBeNull();
    }));
});
