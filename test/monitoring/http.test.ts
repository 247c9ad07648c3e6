// Who may ask a server's HTTP port for what, and what its health pages say when.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { MAX_CONNECTIONS } from '../../packages/monitoring/connections';
import { payload, sharedCluster, until, withCluster, type Cluster } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';
import { getPage, HTTP, httpUrl, probe, scrape } from '../testing/http';

const bare = (body: (cluster: Cluster) => Promise<void>) => () =>
  withCluster({ master: false }, body);

describe('without tokens', () => {
  const shared = sharedCluster({
    master: { flags: [...HTTP, '--http-hosts', 'torte.example'] },
    providers: 0,
  });
  const served = (body: (url: string, cluster: Cluster) => Promise<void>) => () =>
    shared(async (cluster) => body(await httpUrl(cluster.master.child), cluster));

  test(
    'a name that is not its own is refused, except by the health pages',
    served(async (url) => {
      const as = (host: string, path = '/metrics') => getPage(url + path, { headers: { host } });
      for (const host of ['localhost:1', '[::1]:80', '10.0.0.1', 'Torte.Example.:7480'])
        expect((await as(host)).status).toBe(200);
      for (const host of ['evil.example', 'localhost.evil.example:80', '127.0.0.1.evil.example'])
        expect(await as(host)).toMatchObject({
          status: 403,
          body: expect.stringMatching(/DENIED/),
        });
      expect((await as('evil.example', '/healthz')).status).toBe(200);
    }),
  );

  test(
    'it only reads, knows its own pages alone, and bounds headers',
    served(async (url) => {
      expect((await getPage(`${url}/metrics`, { method: 'POST' })).status).toBe(405);
      for (const path of ['/nothing', 'constructor', '//', '/%'])
        expect((await getPage(url, { path })).status).toBe(path === 'constructor' ? 400 : 404);
      expect((await getPage(url, { headers: { long: 'x'.repeat(20_000) } })).status).toBe(431);
      expect(await getPage(`${url}/leaderz?x`, { method: 'HEAD' })).toMatchObject({
        status: 200,
        body: '',
        headers: {
          'x-content-type-options': 'nosniff',
          'content-security-policy': expect.stringContaining("default-src 'none'"),
        },
      });
    }),
  );

  test(
    'silent connections neither keep probes out nor stay',
    served(async (url) => {
      const sockets: Socket[] = [];
      while (sockets.length < MAX_CONNECTIONS + 10) {
        const socket = connect(Number(new URL(url).port), '127.0.0.1');
        await once(socket.on('error', () => {}).resume(), 'connect');
        socket.write('GET /healthz HTTP/1.1\r\n');
        sockets.push(socket);
      }
      expect(await probe(`${url}/healthz`)).toBe('200 ok');
      await until(() => sockets[0].closed);
      expect(sockets.at(-1)!.closed).toBe(false);
      await until(() => sockets.every(({ closed }) => closed), 15_000);
    }),
  );

  test(
    'a taken port is refused unless any will do, and so is one off loopback',
    served(async (url, cluster) => {
      const master = ['master', '--dir', 'other', '--listen', '127.0.0.1:0', '--http'];
      const { host } = new URL(url);
      expect((await cluster.cli([...master, host])).stderr).toMatch(/in use.*another --http/);
      const exposed = await cluster.cli([...master, '0.0.0.0:0']);
      expect(exposed.code).not.toBe(0);
      expect(exposed.stderr).toMatch(/not a loopback address/);
      const other = await httpUrl(cluster.spawnCli([...master, host, '--http-fallback']));
      expect(other).not.toBe(url);
      expect(await probe(`${other}/healthz`)).toBe('200 ok');
    }),
  );
});

test(
  'with tokens, all but health needs the monitor role, on a Master and a provider',
  bare(async (cluster) => {
    const token = (role: string) => `${role}-0123456789abcdef0123456789`;
    const file = join(cluster.dir, 'tokens');
    const roles = ['provider', 'client', 'monitor', 'admin'];
    writeFileSync(file, roles.map((role) => `${role} ${token(role)}\n`).join(''));
    const flags = [...HTTP, '--token-file', file];
    const servers = [await cluster.addMaster({ flags }), await cluster.addProvider({ flags })];
    const bearer = (role: string) => ({ headers: { authorization: `Bearer ${token(role)}` } });

    for (const { child } of servers) {
      const url = await httpUrl(child);
      for (const options of [{}, bearer('wrong'), bearer('client'), bearer('provider')]) {
        for (const path of ['/metrics', '/']) {
          const { status, headers, body } = await getPage(url + path, options);
          expect([status, JSON.parse(body).code]).toEqual([401, 'DENIED']);
          expect(headers['www-authenticate']).toMatch(/^Basic /);
          expect(body).not.toContain('0123456789');
        }
      }
      expect(await probe(`${url}/readyz`)).toMatch(/^200 /);
      for (const options of [bearer('monitor'), bearer('admin'), { auth: `x:${token('monitor')}` }])
        expect(await scrape(url, options)).toMatchObject({
          'torte_refused_calls_total{entry="http"}': 8,
        });
    }

    const GRPC = 'torte_refused_calls_total{entry="grpc"}';
    const url = await httpUrl(cluster.master.child);
    expect((await scrape(url, bearer('monitor')))[GRPC]).toBe(0);
    await expect(cluster.connect()).rejects.toMatchObject({ code: 'DENIED' });
    expect((await scrape(url, bearer('monitor')))[GRPC]).toBeGreaterThan(0);
  }),
);

test(
  'under mutual TLS only health is open without a certificate, and a renewed one is served',
  bare(async (cluster) => {
    const authority = new Authority(join(cluster.dir, 'ours'));
    const flags = [...HTTP, ...tlsFlags(authority.issue('master', ['127.0.0.1'])), '--tls-mutual'];
    const url = await httpUrl((await cluster.addMaster({ flags })).child);
    const ca = readFileSync(authority.ca);
    const certified = (by: Authority) => {
      const { cert, key } = by.issue('prometheus');
      return { ca, cert: readFileSync(cert), key: readFileSync(key) };
    };
    expect(await probe(`${url}/readyz`, { ca })).toBe('200 leading');
    for (const options of [{ ca }, certified(new Authority(join(cluster.dir, 'theirs'), 'other'))])
      expect(await probe(`${url}/metrics`, options)).toMatch(/^403 .*DENIED/);
    const ours = certified(authority);
    expect(await scrape(url, ours)).toMatchObject({ torte_ready: 1 });

    const renamed = { ...ours, servername: 'renewed.example' };
    await expect(scrape(url, renamed)).rejects.toThrow(/altnames/);
    authority.issue('master', ['127.0.0.1', 'renewed.example']);
    await until(() => scrape(url, renamed));
  }),
);

test('a provider is healthy throughout, and ready from joining until it drains', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    await cluster.master.freeze();
    const child = cluster.spawnCli(['provider', '--memory', '16MiB', ...HTTP]);
    const url = await httpUrl(child);
    const becomes = async (readiness: string) => {
      await until(async () => (await probe(`${url}/readyz`)) === readiness);
      expect(await probe(`${url}/healthz`)).toBe('200 ok');
    };
    await becomes('503 joining');
    cluster.master.resume();
    await becomes('200 serving');

    const store = await cluster.connect();
    await store.put('k', payload(1, 4096));
    await cluster.addProvider();
    // A reader's pin keeps the drain from ending.
    const reading = store.getStream('k');
    await once(reading, 'object');
    child.process.kill('SIGTERM');
    await becomes('503 draining');
    expect(await scrape(url)).toMatchObject({ torte_provider_draining: 1, torte_ready: 0 });
    reading.resume();
    expect(await child.exited).toMatchObject({ code: 0 });
  }));

test(
  '`up` says where its dashboard is, and can log as text',
  bare(async (cluster) => {
    const up = ['up', '--providers', '0', '--listen', '127.0.0.1:0'];
    const child = cluster.spawnCli([...up, '--dir', 'a', '--log-format', 'text']);
    const url = await until(() => /^Dashboard: (\S+)$/m.exec(child.stderr)?.[1]);
    expect(await probe(`${url}/leaderz`)).toBe('200 leading');
    expect(child.stderr).toMatch(/^\d\d:\d\d:\d\d info +master: serving HTTP url=/m);

    const without = cluster.spawnCli([...up, '--dir', 'b', '--http', 'off']);
    await until(() => without.stderr.includes('Torte is running'));
    expect(without.stderr).not.toMatch(/Dashboard|HTTP/);
  }),
);
