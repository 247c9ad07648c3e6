// The flush modes, on a real S3 server.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, until, untilPoolIsEmpty } from '../testing';
import { withCluster } from '../testing';
import { backedClusters, EAGER, LAZY, untilClean } from '../testing/third-party/backed-cluster';

const withBacking = backedClusters();

test('an eager put has landed when it completes, and a delete or none takes it away', () =>
  withBacking({}, async ({ store, bucket }) => {
    const status = await store.waitTask(store.asyncPut('k', payload(1, MiB), EAGER));
    expect(status).toMatchObject({ state: 'COMPLETE', flushed: true, dramReplicated: 1 });
    expectBytes(await bucket.read('k'), payload(1, MiB));
    expect(await store.stat('k')).toMatchObject({ flushedVersion: status.version });

    await store.put('k', payload(2, 100));
    await store.sync({ flush: true });
    expect(await bucket.read('k')).toBeUndefined();
    expect(await store.stat('k')).toMatchObject({ flushedVersion: -1 });

    await store.replicate('k', EAGER);
    expectBytes(await bucket.read('k'), payload(2, 100));
    expect(await store.del('k')).toBe(true);
    expect(await store.get('k')).toBeNull();
    await store.sync({ flush: true });
    expect(await bucket.read('k')).toBeUndefined();
    expect(await store.status()).toMatchObject({ objects: 0, dirty: 0 });
  }));

test('lazy overwrites share one upload, which sync and the command line wait for', () =>
  withBacking({}, async ({ cluster, store, bucket, s3 }) => {
    let last = 0;
    for (let seed = 1; seed <= 20; seed++) {
      last = store.asyncPut('k', payload(seed, 1000), LAZY);
      expect(await store.waitTask(last)).toMatchObject({ state: 'COMPLETE', flushed: false });
    }
    await store.put('eager', payload(1, 10), EAGER);
    expect(await bucket.read('k')).toBeUndefined();
    expect(await store.status()).toMatchObject({ dirty: 1, flushesFailing: 0 });
    expect((await cluster.cli(['status'])).stdout).toMatch(/dirty|flush/i);

    expect(await cluster.cli(['sync', '--flush'])).toMatchObject({ code: 0 });
    expectBytes(await bucket.read('k'), payload(20, 1000));
    expect(s3.count('complete', 'k') + s3.count('put', 'k')).toBe(1);
    await until(() => store.queryTask(last).flushed);

    const put = await cluster.cli(['put', 'typed', '-', '--flush', 'eager'], { input: 'hello' });
    expect(put).toMatchObject({ code: 0 });
    expect(String(await bucket.read('typed'))).toBe('hello');
  }));

test('a lazy put is flushed unasked, and with zero replicas lives only in the backing store', () =>
  withBacking({ flags: ['--lazy-delay', '200ms'] }, async ({ store, bucket }) => {
    const lazy = store.asyncPut('lazy', payload(1, MiB), { ...LAZY, dramReplicas: 0 });
    await store.put('eager', payload(2, MiB), { ...EAGER, dramReplicas: 0 });
    await store.put('later', payload(3, MiB));
    await store.replicate('later', { ...EAGER, dramReplicas: 0 });
    await until(() => store.queryTask(lazy).flushed);
    await untilPoolIsEmpty(store);

    for (const [at, key] of ['lazy', 'eager', 'later'].entries()) {
      expectBytes(await bucket.read(key), payload(at + 1, MiB));
      expectBytes((await store.get(key))?.data, payload(at + 1, MiB));
      expect(await store.stat(key)).toMatchObject({ dramReplicated: 0, providers: [] });
    }
    await expectFailure(store.put('nowhere', payload(4, 10), { dramReplicas: 0 }), 'INVALID');
    await expectFailure(store.replicate('eager', { flush: 'none' }), 'INVALID');

    await store.replicate('eager', { dramReplicas: 1, flush: 'none' });
    await untilClean(store);
    expect(await bucket.read('eager')).toBeUndefined();
    expectBytes((await store.get('eager'))?.data, payload(2, MiB));
  }));

test('a drain waits for dirty data, even that of the last provider', () =>
  withBacking({}, async ({ cluster, store, bucket, addProvider }) => {
    await store.put('k', payload(1, MiB), { ...LAZY, dramReplicas: 0 });
    await store.put('cached', payload(2, MiB), LAZY);
    expect(await store.drain(cluster.providers[0].name)).toMatchObject({ lostObjects: 0 });
    expectBytes(await bucket.read('k'), payload(1, MiB));
    await cluster.providers[0].kill();
    await addProvider();
    expectBytes((await store.get('k'))?.data, payload(1, MiB));
    expectBytes((await store.get('cached'))?.data, payload(2, MiB));
  }));

test('a provider that is told to stop flushes what only it holds', () =>
  withBacking({}, async ({ cluster, store, bucket }) => {
    await store.put('k', payload(1, MiB), LAZY);
    expect(await cluster.providers[0].kill('SIGTERM')).toEqual({ code: 0, signal: null });
    expectBytes(await bucket.read('k'), payload(1, MiB));
  }));

test('torte down flushes first, to a directory from which the next torte up reads', () =>
  withCluster({ master: false }, async (cluster) => {
    const down = () => cluster.cli(['down', '--dir', 'state']);
    const up = async () => {
      const started = await cluster.cli([
        ...['up', '--detach', '--dir', 'state', '--listen', '127.0.0.1:0'],
        ...['--providers', '1', '--memory', '16MiB', '--lazy-delay', '10m'],
      ]);
      expect(started).toMatchObject({ code: 0 });
      return cluster.connect({ master: started.stdout.slice('ready '.length, -1) });
    };
    cluster.onStop(down);
    const { version } = await (await up()).put('k', payload(1, MiB), LAZY);
    await cluster.closeClients();
    const file = join(cluster.dir, 'state/backing/k');
    expect(existsSync(file)).toBe(false);
    expect(await down()).toMatchObject({ code: 0 });
    expectBytes(readFileSync(file), payload(1, MiB));

    const got = await (await up()).get('k');
    expect(got?.version).toBe(version);
    expectBytes(got?.data, payload(1, MiB));
  }));

test('a Master with no backing store refuses eager and lazy, and changes nothing', () =>
  withCluster({}, async (cluster) => {
    const store = await cluster.connect();
    const { version } = await store.put('k', payload(1, 10));
    for (const config of [EAGER, LAZY]) {
      await expectFailure(store.put('k', payload(2, 10), config), 'UNSUPPORTED', /--backing/);
      await expectFailure(store.replicate('k', config), 'UNSUPPORTED', /--backing/);
    }
    await store.sync({ flush: true });
    expect(await store.stat('k')).toMatchObject({ version, config: { flush: 'none' } });
  }));
