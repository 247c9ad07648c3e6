// What the client and the command line do while a flush cannot happen, here for want of Redis.
import { join } from 'node:path';
import { until, withCluster } from '../testing';
import { startRedis } from '../testing/third-party/redis';

const MiB = 2 ** 20;

test('tasks that wait for a flush hold up nothing, and are told when it lands', () =>
  withCluster({ master: false, memory: '320MiB' }, async (cluster) => {
    const redis = await startRedis(cluster);
    await redis.stop();
    const backing = ['--backing', join(cluster.dir, 'backing'), '--lazy-delay', '10m'];
    await cluster.addMaster({ flags: [...backing, '--redis', redis.url] });
    await cluster.addProvider();
    const store = await cluster.connect();

    // As large as the limit on running bytes.
    const large = store.asyncPut('large', Buffer.alloc(256 * MiB), { flush: 'eager' });
    const read = await store.get('large', { length: 1 });
    const waiting = { version: read?.version, dramReplicated: 1, flushed: false };
    expect(store.queryTask(large)).toMatchObject({ ...waiting, state: 'PENDING' });
    store.cancelTask(large);
    expect(await store.waitTask(large)).toMatchObject({ ...waiting, state: 'CANCELED' });
    await store.del('large');

    const hasty = await cluster.connect({ timeoutMs: 1000 });
    const error = await hasty.putStream('k', ['a'], { flush: 'eager' }).catch((e: unknown) => e);
    expect(error).toMatchObject({ code: 'TIMEOUT', version: (await store.stat('k'))?.version });
    await hasty.waitTask(hasty.asyncPut('left', Buffer.from('a'), { flush: 'lazy' }));
    await hasty.close();

    const lazy = ['a', 'b'].map((text) =>
      store.asyncPut('lazy', Buffer.from(text), { flush: 'lazy' }),
    );
    expect(await store.waitTask(lazy[1])).toMatchObject({ state: 'COMPLETE', flushed: false });
    await redis.start();
    const onProgress = jest.fn();
    await store.sync({ flush: true, cluster: true, onProgress });
    expect(onProgress).toHaveBeenLastCalledWith(expect.objectContaining({ remainingKeys: 0 }));
    await until(() => lazy.every((id) => store.queryTask(id).flushed));
  }));

test.each(['down --force', 'a second signal'])(
  'a cluster that cannot flush stops only for %s',
  (way) =>
    withCluster({ master: false }, async (cluster) => {
      const redis = await startRedis(cluster);
      await redis.stop();
      const flags = ['--providers', '1', '--memory', '16MiB', '--listen', '127.0.0.1:0'];
      const up = cluster.spawnCli(['up', ...flags, '--dir', 'state', '--redis', redis.url]);
      const master = (await up.nextLine()).replace('ready ', '');
      const store = await cluster.connect({ master });
      await store.put('k', Buffer.from('dirty'), { flush: 'lazy' });
      if (way === 'down --force') {
        const refused = await cluster.cli(['down', '--dir', 'state', '--timeout', '1s']);
        expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
      } else {
        up.process.kill('SIGINT');
        await until(() => up.stderr.includes('cannot flush yet'));
      }
      expect(String((await store.get('k'))?.data)).toBe('dirty');
      if (way === 'down --force') await cluster.cli(['down', '--dir', 'state', '--force']);
      else up.process.kill('SIGINT');
      expect(await up.exited).toEqual({ code: 0, signal: null });
    }),
);
