// Both clients follow the lead from one Master to the next.

import { expectBytes, payload, until, withCluster } from '../../testing';
import { startEtcd } from '../../testing/third-party/etcd';
import { forEachClient } from './testing/driver';

forEachClient((driver) => {
  test('killing the leader undoes and repeats no put, and the client moves to the standby', () =>
    withCluster({ master: false }, async (cluster) => {
      const flags = ['--etcd', (await startEtcd(cluster)).urls, '--election-lease', '2s'];
      const leader = await cluster.addMaster({ flags });
      const standby = await cluster.addMaster({ flags });
      await cluster.addProvider();
      const client = await driver.connect(`${standby.address},${leader.address}`);
      await client.put('kept', payload(1, 2 ** 20));

      // Each put names the version before it, so one that is undone or repeated breaks its chain.
      let puts = 0;
      let lastPut = Infinity;
      const chain = async (key: string) => {
        for (let seed = 0, ifVersion = 0; puts < lastPut; seed++, puts++) {
          ifVersion = await client.put(key, payload(seed, 256), { ifVersion });
          expectBytes(await client.get(key), payload(seed, 256));
        }
      };
      const killLeader = async () => {
        await until(() => puts > 20);
        await leader.kill();
        lastPut = puts + 20;
      };
      await Promise.all([killLeader(), ...['a', 'b', 'c'].map(chain)]);

      expectBytes(await client.get('kept'), payload(1, 2 ** 20));
      expect((await (await cluster.connect()).status()).leader).toBe(standby.address);
      await driver.closeClients();
    }));
});
