import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { expectBytes, payload, withCluster } from '../testing';

const EAGER = { flush: 'eager' } as const;

test('a Master serves without its backing store, refuses another, and rebuilds from its own', () =>
  withCluster({ master: false }, async (cluster) => {
    const [own, other, away] = ['own', 'other', 'away'].map((name) => join(cluster.dir, name));
    await cluster.addMaster({ flags: ['--backing', own] });
    await cluster.addProvider();
    const store = await cluster.connect();
    const value = payload(1, 20 * 2 ** 20 + 5);
    await store.put('k', value, EAGER);

    await cluster.master.kill();
    renameSync(own, away);
    await cluster.master.start();
    expectBytes((await store.get('k'))?.data, value);
    await cluster.master.kill();
    renameSync(away, own);

    await (await cluster.addMaster({ flags: ['--backing', other] })).kill();
    await expect(cluster.master.start(['--backing', other])).rejects.toThrow();
    expect(cluster.master.child.stderr).toContain('is not the backing store that this cluster');

    await cluster.closeClients();
    await cluster.providers[0].kill();
    cluster.masters.length = 0;
    await cluster.addMaster({ flags: ['--backing', own] });
    await cluster.addProvider();
    const cold = await cluster.connect();
    expectBytes((await cold.get('k'))?.data, value);
  }));
