// What a release offers keeps working: its clients and providers take part in today's cluster.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, expectBytes, payload, python, ROOT, TRANSPORTS, withCluster } from '../testing';
import type { Cluster, Python, ScriptContext, Transport } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';
import { startRedis } from '../testing/third-party/redis';
import { expectWhole, writeObjects } from './testing/objects';
import { BUILD_TIMEOUT_MS, builtRelease, RELEASES } from './testing/releases';

const SIZE_BYTES = 3 * 2 ** 20 + 123;

/** Copies "source" to "copy", and reports as testing/client.py does. */
async function typeScriptClient({ torte, args: transport, say }: ScriptContext<Transport>) {
  const store = await torte.connect({ transports: [transport] });
  const { data } = (await store.get('source'))!;
  const version = (await store.put('copy', data, { flush: 'eager' })).version;
  await store.replicate('copy', { dramReplicas: 2 });
  const refusal = await store.put('copy', data, { ifVersion: 0 }).catch(({ code }) => code);
  const deleted = await store.del('source');
  await store.sync();
  const keys = [];
  for await (const { key } of store.list()) keys.push(key);
  const exists = await store.exists(['source', 'copy']);
  const copies = (await store.stat('copy'))!.dramReplicated;
  say({ version, refusal, deleted, keys, exists, copies });
  await store.close();
}

async function expectClientWorks(cluster: Cluster, start: () => Child): Promise<void> {
  const store = await cluster.connect();
  await store.put('source', payload(1, SIZE_BYTES));
  const client = start();
  const report: unknown = JSON.parse(await client.nextLine());
  expect(await client.exited).toMatchObject({ code: 0 });

  await store.sync();
  const copy = await store.get('copy');
  expectBytes(copy?.data, payload(1, SIZE_BYTES));
  expect(report).toEqual({
    ...{ version: copy?.version, refusal: 'CONFLICT', deleted: true },
    ...{ keys: ['copy'], exists: [false, true], copies: 2 },
  });
}

/** Today's Master, with a provider from each checkout named. */
const withProviders = (roots: string[], body: (cluster: Cluster) => Promise<void>) =>
  withCluster({ master: false }, async (cluster) => {
    await cluster.addMaster({ flags: ['--backing', join(cluster.dir, 'backing')] });
    await Promise.all(roots.map((root) => cluster.addProvider({ root })));
    await body(cluster);
  });

describe.each(RELEASES)("with today's Master, release %s", (commit) => {
  const release = builtRelease(commit);
  let oldPython: Python;
  beforeAll(() => void (oldPython = python('tests', release.root)), BUILD_TIMEOUT_MS);

  describe.each(TRANSPORTS)('over %s', (transport) => {
    test('has a TypeScript client that works', () =>
      withProviders([ROOT, ROOT], (cluster) =>
        expectClientWorks(cluster, () => cluster.script(typeScriptClient, transport, release)),
      ));

    test('has a Python client that works', () =>
      withProviders([ROOT, ROOT], (cluster) =>
        expectClientWorks(cluster, () => {
          const args = [join(__dirname, 'testing/client.py'), cluster.address, transport];
          const { command: interpreter, env } = oldPython;
          const client = new Child('python', args, { interpreter, env, cwd: cluster.dir });
          cluster.adopt(client);
          return client;
        }),
      ));

    test("has a provider that serves today's client, copies and flushes", () =>
      withProviders([release.root, release.root], (cluster) =>
        expectClientWorks(cluster, () => cluster.script(typeScriptClient, transport)),
      ));
  });

  test('has a provider that takes flush jobs from a standalone Redis', () =>
    withCluster({ master: false }, async (cluster) => {
      const { url } = await startRedis(cluster);
      await cluster.addMaster({
        flags: ['--backing', join(cluster.dir, 'backing'), '--redis', url],
      });
      await cluster.addProvider(release);
      const store = await cluster.connect();
      await store.put('key', Buffer.from('flushed'), { flush: 'eager' });
      expect(readFileSync(join(cluster.dir, 'backing/key'), 'utf8')).toBe('flushed');
    }));

  test("has a provider that hands its objects to today's when it stops", () =>
    withProviders([release.root], async (cluster) => {
      const written = await writeObjects(cluster, release.root);
      await cluster.addProvider();
      expect(await cluster.providers[0].kill('SIGTERM')).toMatchObject({ code: 0 });
      await expectWhole(cluster, written);
    }));

  test("has a provider that takes the objects of today's when that stops", () =>
    withProviders([ROOT], async (cluster) => {
      const written = await writeObjects(cluster, ROOT);
      await cluster.addProvider(release);
      expect(await cluster.providers[0].kill('SIGTERM')).toMatchObject({ code: 0 });
      await expectWhole(cluster, written);
    }));
});

describe('a Master from before plain frames', () => {
  const release = builtRelease(RELEASES[0]);
  const PROGRAM = `
import sys, torte
try:
    torte.connect(sys.argv[1], tls={"ca": sys.argv[2]} if sys.argv[2] else None)
except torte.TorteError as error:
    print(error.code, error)
`;

  test.each(['plain text', 'TLS'])("tells today's Python client to upgrade it, over %s", (over) =>
    withCluster({ master: false }, async (cluster) => {
      const tls = over === 'TLS' ? new Authority(cluster.dir).issue('server') : undefined;
      const { address } = await cluster.addMaster({ ...release, flags: tls ? tlsFlags(tls) : [] });
      const { command: interpreter, env } = python();
      const args = ['-c', PROGRAM, address, tls?.ca ?? ''];
      const client = new Child('python', args, { interpreter, env });
      cluster.adopt(client);
      expect(await client.nextLine()).toMatch(/^UNSUPPORTED .*upgrade the Masters first/);
    }),
  );
});
