// Masters on an etcd that demands TLS, a client certificate and a login.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectEtcd } from '../../services/master/etcd/etcd-grpc';
import { followTls } from '../../packages/protocol/auth/service-login';
import { sharedCluster, until, type Cluster } from '../testing';
import { Authority, type Certificate } from '../testing/certificates';
import { SecureEtcd } from '../testing/third-party/secure-etcd';

const PASSWORD = 'unlogged pässword';
const onCluster = sharedCluster({ master: false });
let etcd: SecureEtcd;
let authority: Authority;
let good: Certificate;
let foreign: Certificate;
let passwordFile: string;

function save(cluster: Cluster, name: string, bytes: string | Buffer): string {
  writeFileSync(join(cluster.dir, name), bytes);
  return join(cluster.dir, name);
}

const tls = ({ ca, cert, key }: Certificate) => [
  ...['--etcd', etcd.url, '--etcd-ca', ca, '--etcd-cert', cert, '--etcd-key', key],
];
const login = (file = passwordFile) => ['--etcd-user', 'torte', '--etcd-password-file', file];

beforeAll(() =>
  onCluster(async (cluster) => {
    authority = new Authority(join(cluster.dir, 'ours'));
    good = authority.issue('master');
    foreign = new Authority(join(cluster.dir, 'theirs'), 'other-ca').issue('master');
    passwordFile = save(cluster, 'password', Buffer.from(`\ufeff${PASSWORD}\r\n`, 'utf16le'));
    etcd = new SecureEtcd(cluster, authority.issue('root'));
    await etcd.start();
    await etcd.demandLogin('torte', PASSWORD, '/torte/');
  }),
);

test.each<[string, (cluster: Cluster) => string[], RegExp]>([
  [
    'a wrong password',
    (cluster) => [...tls(good), ...login(save(cluster, 'wrong', 'unlogged too'))],
    /authentication failed.*--etcd-password-file/,
  ],
  [
    'a prefix that is not granted',
    () => [...tls(good), ...login(), '--etcd-prefix', '/other/'],
    /permission denied.*readwrite on the prefix "\/other\/"/,
  ],
  ['an untrusted etcd', () => tls({ ...good, ca: foreign.ca }), /not trusted.*--etcd-ca/],
  ['an untrusted Master', () => tls({ ...foreign, ca: good.ca }), /certificate.*--etcd-cert/],
  ['no client certificate', () => tls(good).slice(0, 4), /certificate.*--etcd-cert/],
  ['a password in the URL', () => ['--etcd', 'https://u:unlogged@127.0.0.1:1'], /takes no login/],
])('a Master exits, naming the cause, on %s', (_, flags, cause) =>
  onCluster(async (cluster) => {
    const args = ['master', '--dir', join(cluster.dir, 'refused'), '--listen', '127.0.0.1:0'];
    const { code, stderr } = await cluster.cli([...args, ...flags(cluster)]);
    expect(stderr).toMatch(cause);
    expect(stderr).not.toMatch(/unlogged|Warning/);
    expect(code).toBeGreaterThan(0);
  }),
);

test('a limited user compacts, lifts the alarm, and is told that defragmenting needs root', async () => {
  const warnings: string[] = [];
  const note = (_: object, message: string) => void warnings.push(message);
  const user = { name: 'torte', password: () => PASSWORD };
  const client = await connectEtcd(
    { urls: [etcd.url], prefix: '/torte/', tls: followTls(good), user },
    { debug: note, info: note, warn: note, error: note },
  );
  try {
    const put = { onSuccess: [{ put: '/torte/scratch', value: Buffer.from('x') }] };
    const { revision } = await until(() => client.transact(put));
    await client.transact(put);
    await etcd.asRoot(async ({ maintenance }) => {
      const memberID = (await maintenance.status()).leader;
      await maintenance.alarm({ action: 'Activate', memberID, alarm: 'Nospace' });
    });
    await expect(client.transact(put)).rejects.toMatchObject({ full: true });
    await client.reclaimSpace();
    expect((await client.transact(put)).succeeded).toBe(true);
    const old = etcd.asRoot((root) => root.get('/torte/scratch').revision(revision).exec());
    await expect(old).rejects.toThrow('compacted');
    expect(warnings).toEqual([expect.stringContaining('may not defragment')]);
  } finally {
    client.close();
  }
});

test('Masters serve through lost and expired tokens, a new password and new certificates', () =>
  onCluster(async (cluster) => {
    const flags = [...tls(good), ...login(), '--election-lease', '10s', '--log-level', 'debug'];
    const leader = await cluster.addMaster({ flags });
    await Promise.all([cluster.addMaster({ flags }), cluster.addProvider()]);
    const store = await cluster.connect();
    const put = (key: string) => until(() => store.put(key, Buffer.from(key)));
    await put('first');

    // etcd forgets its tokens, and trusts only a new authority.
    const renewed = new Authority(join(cluster.dir, 'ours'));
    for (const name of ['master', 'root']) renewed.issue(name);
    await etcd.start();
    await put('restarted');

    await etcd.start(etcd.expiringTokens());
    await put('short-lived');
    await etcd.asRoot((root) => root.user('torte').setPassword('unlogged anew'));
    writeFileSync(passwordFile, 'unlogged anew\n');
    await put('new password');
    // No event tells of a token's end, which etcd rounds to the second.
    await sleep(2100);
    await put('expired');

    await leader.kill('SIGTERM');
    const later = await cluster.connect();
    const keys = ['first', 'restarted', 'short-lived', 'new password', 'expired'];
    for (const key of keys) expect(String((await later.get(key))?.data)).toBe(key);
    for (const { child } of cluster.masters) expect(child.stderr).not.toContain('unlogged');
  }));
