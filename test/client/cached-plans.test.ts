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
