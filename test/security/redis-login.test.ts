// The flush queue on a Redis that demands TLS, a client certificate and an ACL user.

import { readdirSync, readFileSync, readlinkSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freeAddress, sharedCluster, until, type Cluster } from '../testing';
import { Authority, type Certificate } from '../testing/certificates';
import { startRedis, type TestRedis } from '../testing/third-party/redis';

const PASSWORD = 'unlogged %41@:/ä';
const RIGHTS = ['~torte:*', '+@all', '-@dangerous', '+info'];
const onCluster = sharedCluster({ master: false });
let redis: TestRedis;
let address: string;
let good: Certificate;
let foreign: Certificate;

const addUsers = async () => {
  await redis.call('ACL', 'SETUSER', 'torte', 'on', `>${PASSWORD}`, ...RIGHTS);
  await redis.call('ACL', 'SETUSER', 'other', 'on', `>${PASSWORD}`, '~other:*', '+@all');
};
const tls = ({ ca, cert, key }: Certificate) => [
  ...['--redis-ca', ca, '--redis-cert', cert, '--redis-key', key],
];
const login = (user = 'torte', file = 'password') => [
  ...['--redis', `rediss://${user}@${address}`, '--redis-password-file', file],
];

beforeAll(() =>
  onCluster(async (cluster) => {
    good = new Authority(join(cluster.dir, 'ours')).issue('torte');
    foreign = new Authority(join(cluster.dir, 'theirs'), 'other-ca').issue('torte');
    writeFileSync(join(cluster.dir, 'password'), `\ufeff${PASSWORD}\r\n`);
    writeFileSync(join(cluster.dir, 'wrong'), 'unlogged too');
    writeFileSync(join(cluster.dir, 'two-lines'), 'unlogged\nunlogged\n');
    address = await freeAddress();
    redis = await startRedis(cluster, 'of-the-default-user', [
      ...['--tls-port', address.split(':')[1], '--tls-ca-cert-file', good.ca],
      ...['--tls-cert-file', good.cert, '--tls-key-file', good.key],
    ]);
    await addUsers();
  }),
);

test.each<[string, () => string[], RegExp]>([
  [
    'a wrong password',
    () => [...login('torte', 'wrong'), ...tls(good)],
    /WRONGPASS.*password-file/,
  ],
  ['no password', () => ['--redis', redis.address], /NOAUTH.*password-file/],
  ['a user without rights', () => [...login('other'), ...tls(good)], /NOPERM.*grant the user/],
  ['an untrusted Redis', () => [...login(), ...tls({ ...good, ca: foreign.ca })], /not trusted/],
  ['no client certificate', () => [...login(), '--redis-ca', good.ca], /check --redis-cert/],
  ['a password file of two lines', () => login('torte', 'two-lines'), /two-lines"?:2/],
  ['a password in a flag', () => ['--redis', `redis://:unlogged@${address}`], /shows in "ps"/],
])('a Master exits, naming the cause, on %s', (_, flags, cause) =>
  onCluster(async (cluster) => {
    const args = ['master', '--dir', 'refused', '--listen', '127.0.0.1:0', '--backing', 'unused'];
    const { code, stderr } = await cluster.cli([...args, ...flags()]);
    expect(stderr).toMatch(cause);
    expect(stderr).not.toContain('unlogged');
    expect(code).toBeGreaterThan(0);
  }),
);

test('providers flush with the password that the Master tells them, and renewed certificates', () =>
  onCluster(async (cluster) => {
    await cluster.addMaster({ flags: ['--backing', 'store', ...login(), ...tls(good)] });
    const [untrusting] = await Promise.all([
      cluster.addProvider(),
      cluster.addProvider({ flags: tls(good) }),
    ]);
    const store = await cluster.connect();
    await store.put('before', Buffer.from('x'), { flush: 'eager' });
    await until(() => /not trusted.*--redis-ca/.test(untrusting.child.stderr));
    expect(await redis.call('ACL', 'LOG')).not.toEqual(
      expect.arrayContaining([expect.arrayContaining(['command', 'torte'])]),
    );

    new Authority(join(cluster.dir, 'ours')).issue('torte');
    await redis.restart();
    await addUsers();
    await until(async () => /(user=torte.*){2}/s.test(String(await redis.call('CLIENT', 'LIST'))));
    await store.put('after', Buffer.from('x'), { flush: 'eager' });
    const servers = [cluster.master, ...cluster.providers];
    const shown = [JSON.stringify(await store.status()), ...servers.map((s) => s.child.stderr)];
    expect(shown.join()).not.toContain('unlogged');
    await cluster.closeClients();
    await Promise.all(servers.map((server) => server.kill()));
  }));

test('up keeps a password from its environment out of the flags of its children', () =>
  onCluster(async (cluster) => {
    const env = { TORTE_REDIS: `rediss://torte:${encodeURIComponent(PASSWORD)}@${address}` };
    const small = ['--providers', '1', '--memory', '16MiB', '--listen', '127.0.0.1:0'];
    const up = await cluster.cli(['up', '--detach', '--dir', 'up', ...small, ...tls(good)], {
      env,
    });
    try {
      const store = await cluster.connect({ master: up.stdout.trim().replace('ready ', '') });
      await redis.call('FLUSHALL');
      await store.put('k', Buffer.from('x'), { flush: 'eager' });
      expect(await redis.call('KEYS', 'torte:*')).not.toEqual([]);
      const commands = commandLinesIn(cluster);
      expect(commands).toHaveLength(3);
      expect(commands.join()).not.toContain('unlogged');
    } finally {
      await cluster.closeClients();
      await cluster.cli(['down', '--dir', 'up']);
    }
  }));

function commandLinesIn({ dir }: Cluster): string[] {
  return readdirSync('/proc').flatMap((pid) => {
    try {
      const ours = readlinkSync(`/proc/${pid}/cwd`) === realpathSync(dir);
      return ours ? [readFileSync(`/proc/${pid}/cmdline`, 'utf8')] : [];
    } catch {
      return [];
    }
  });
}
