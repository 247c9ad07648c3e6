// Flushes through a Redis whose primary changes: by FAILOVER, in a cluster, and behind Sentinels.

import { writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { once } from 'node:events';
import { freeAddress, until, withCluster, type Cluster } from '../testing';
import { Authority } from '../testing/certificates';
import { startRedis, TestRedis } from '../testing/third-party/redis';

const PASSWORD = 'unlogged';
const REPLICATING = ['--masterauth', PASSWORD, '--repl-diskless-sync-delay', '0'];
const hostAndPort = ({ address }: { address: string }) => address.split(':');
const freePort = async () => (await freeAddress()).split(':')[1];
const says = async (redis: TestRedis, text: string, command: string, ...args: string[]) =>
  String(await redis.call(command, ...args)).includes(text);
const untilReplicating = (redis: TestRedis) =>
  until(() => says(redis, 'master_link_status:up', 'INFO'));

async function startNode(cluster: Cluster, flags: string[]): Promise<TestRedis> {
  const files = ['--dir', cluster.dir, '--dbfilename', `${await freePort()}.rdb`];
  return startRedis(cluster, PASSWORD, [...files, ...REPLICATING, ...flags]);
}

/** Gives a function that makes an eager put, which ends only once a provider has taken its job. */
async function startFlushing(cluster: Cluster, url: string, tls: string[] = []) {
  writeFileSync(join(cluster.dir, 'password'), PASSWORD);
  const redis = ['--redis', url, '--redis-password-file', 'password'];
  await cluster.addMaster({ flags: ['--backing', 'store', ...redis, ...tls] });
  await cluster.addProvider({ flags: tls });
  const store = await cluster.connect();
  let count = 0;
  const flush = async () => {
    await store.put(`k${count++}`, Buffer.from('x'), { flush: 'eager' });
    expect(cluster.logs()).not.toContain(PASSWORD);
  };
  await flush();
  return { flush, store };
}

async function refusal(cluster: Cluster, url: string, flags: string[] = []): Promise<string> {
  const args = ['master', '--dir', 'refused', '--listen', '127.0.0.1:0', '--backing', 'unused'];
  return (await cluster.cli([...args, ...flags], { env: { TORTE_REDIS: url } })).stderr;
}

test('flushes resume after FAILOVER, once the address leads to the new primary', () =>
  withCluster({ master: false }, async (cluster) => {
    const old = await startNode(cluster, []);
    const next = await startNode(cluster, ['--replicaof', ...hostAndPort(old)]);
    // Like a name in DNS, it leaves open connections where they are.
    let pointed = old;
    const name = createServer((socket) => {
      const [host, port] = hostAndPort(pointed);
      const onward = connect(Number(port), host).on('error', () => socket.destroy());
      socket
        .on('error', () => onward.destroy())
        .pipe(onward)
        .pipe(socket);
    }).listen(0, '127.0.0.1');
    cluster.onStop(() => name.close());
    await once(name, 'listening');
    const { port } = name.address() as AddressInfo;
    const { flush, store } = await startFlushing(cluster, `redis://127.0.0.1:${port}`);
    const problems = async () => (await store.status()).providers[0].problems;
    // Providers of earlier releases look for these keys.
    expect(await old.call('KEYS', 'torte:flush-v1-*-urgent:meta')).toHaveLength(1);
    await untilReplicating(next);
    await until(() => says(old, 'blocked_clients:2', 'INFO'));

    await old.call('FAILOVER');
    await until(() => cluster.master.child.stderr.includes('it is a replica'));
    await until(async () => (await problems()).some(({ cause }) => cause.includes('READONLY')));
    pointed = next;
    await flush();
    await until(async () => (await problems()).length === 0);
    await until(() => says(old, 'connected_clients:2\r', 'INFO'));
  }));

test(
  'a cluster is found by itself, and followed when the slot moves and when nodes are lost',
  () =>
    withCluster({ master: false }, async (cluster) => {
      const buses = await Promise.all([0, 1, 2, 3].map(freePort));
      const nodes = await Promise.all(
        buses.map((bus) =>
          startNode(cluster, [
            ...['--cluster-enabled', 'yes', '--cluster-port', bus],
            ...['--cluster-config-file', `${bus}.conf`, '--cluster-node-timeout', '1500'],
          ]),
        ),
      );
      const [named, owner, third, replica] = nodes;
      const slot = Number(await named.call('CLUSTER', 'KEYSLOT', '{flush}'));
      await named.call('CLUSTER', 'ADDSLOTS', '0');
      await owner.call('CLUSTER', 'ADDSLOTSRANGE', '1', `${slot}`);
      await third.call('CLUSTER', 'ADDSLOTSRANGE', `${slot + 1}`, '16383');
      for (const [at, node] of nodes.entries()) {
        await node.call('CLUSTER', 'SET-CONFIG-EPOCH', `${at + 1}`);
        for (const other of nodes.slice(0, at))
          await node.call('CLUSTER', 'MEET', ...hostAndPort(other), buses[nodes.indexOf(other)]);
      }
      const ownerId = String(await owner.call('CLUSTER', 'MYID'));
      await until(() => replica.call('CLUSTER', 'REPLICATE', ownerId));
      await untilReplicating(replica);
      for (const node of nodes) {
        await until(() => says(node, 'cluster_state:ok', 'CLUSTER', 'INFO'));
        await until(() => says(node, `slave ${ownerId}`, 'CLUSTER', 'NODES'));
      }
      expect(await refusal(cluster, `${named.url}/1`)).toContain('only database 0');
      const { flush } = await startFlushing(cluster, `redis://${named.address}`);
      expect(await owner.call('KEYS', 'torte:*')).not.toEqual([]);

      await replica.call('CLUSTER', 'FAILOVER');
      await until(() => says(owner, 'slave', 'ROLE'));
      await flush();
      await untilReplicating(owner);
      replica.freeze();
      await flush();
      expect(await says(owner, 'master', 'ROLE')).toBe(true);

      // The others are remembered when the only node in the URL is gone.
      for (const node of [owner, third])
        await node.call('CONFIG', 'SET', 'cluster-require-full-coverage', 'no');
      replica.resume();
      await named.stop();
      await owner.call('CLIENT', 'KILL', 'TYPE', 'normal');
      await flush();
    }),
  90_000,
);

test(
  'Sentinels are followed through a failover, with TLS, and with or without a login of their own',
  () =>
    withCluster({ master: false }, async (cluster) => {
      const { ca, cert, key } = new Authority(join(cluster.dir, 'ca')).issue('redis');
      const tls = ['--redis-ca', ca, '--redis-cert', cert, '--redis-key', key];
      const secured = (port: string) => [
        ...['--tls-port', port, '--tls-replication', 'yes', '--tls-ca-cert-file', ca],
        ...['--tls-cert-file', cert, '--tls-key-file', key],
      ];
      const user = `torte on >${PASSWORD} ~torte:* +@all -@dangerous +info`.split(' ');
      const [oldPort, nextPort, ...ports] = await Promise.all([0, 1, 2, 3].map(freePort));
      const old = await startNode(cluster, [...secured(oldPort), '--user', ...user]);
      const next = await startNode(cluster, [
        ...[...secured(nextPort), '--user', ...user],
        ...['--replicaof', '127.0.0.1', oldPort],
      ]);
      await untilReplicating(next);
      const sentinels = await Promise.all(
        ports.map(async (port) => {
          const file = join(cluster.dir, `${port}.conf`);
          const lines = [`monitor main 127.0.0.1 ${oldPort} 1`, `auth-pass main ${PASSWORD}`];
          lines.push('down-after-milliseconds main 60000');
          writeFileSync(file, lines.map((line) => `sentinel ${line}\n`).join(''));
          const sentinel = new TestRedis(
            await freeAddress(),
            undefined,
            [...secured(port), '--sentinel'],
            file,
          );
          cluster.onStop(() => sentinel.stop());
          await sentinel.start();
          return sentinel;
        }),
      );
      await until(() => says(sentinels[0], ports[1], 'SENTINEL', 'SENTINELS', 'main'));
      await sentinels[1].call('SENTINEL', 'MONITOR', 'other', '127.0.0.1', await freePort(), '1');
      const [first, second] = ports.map((port) => `127.0.0.1:${port}`);
      expect(await refusal(cluster, `rediss://${second}`, tls)).toMatch(
        new RegExp(`watches main, other.*rediss\\+sentinel://${second}/NAME`),
      );

      // The Master is named one Sentinel, which watches one primary, and later outlives it.
      const { flush } = await startFlushing(cluster, `rediss://torte@${first}`, tls);
      await sentinels[0].stop();
      await until(() => sentinels[1].call('SENTINEL', 'FAILOVER', 'main'));
      await until(() => says(next, 'blocked_clients:2', 'INFO'));
      await old.stop();
      await flush();

      const asks = ['masters', 'sentinels', 'get-master-addr-by-name'].map(
        (ask) => `+sentinel|${ask}`,
      );
      await sentinels[1].call(
        'ACL',
        'SETUSER',
        ...user.slice(0, 3),
        '+@connection',
        '+info',
        ...asks,
      );
      await sentinels[1].call('ACL', 'SETUSER', 'default', 'off');
      await cluster.master.restart([
        '--redis',
        `rediss+sentinel://torte@${first},${second}/main/2`,
      ]);
      await flush();
      expect(await says(next, 'db2:', 'INFO', 'keyspace')).toBe(true);
    }),
  90_000,
);
