// Both clients present tokens and certificates, follow their files, and say why they are refused.

import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { digestOf } from '../../../packages/protocol/auth/tokens';
import { Cluster, expectBytes, payload, until, withCluster, type Server } from '../../testing';
import { Authority, tlsFlags } from '../../testing/certificates';
import { BAD_TOKEN_FILES, SAVED_FORMS } from '../../testing/saved-forms';
import { saveTokens, TOKEN_LINES, TOKENS } from '../../testing/secured';
import { expectCode, type Client } from './testing/client';
import { forEachClient } from './testing/driver';

const cluster = new Cluster({ master: false });
const path = (name: string) => join(cluster.dir, name);
const tokens = saveTokens(path('tokens'), TOKEN_LINES);
const authority = new Authority(cluster.dir);
const own = authority.issue('client');
const stranger = new Authority(cluster.dir, 'another-ca').issue('stranger');
const expired = authority.issueExpired('expired');
const token = TOKENS.client;
let plain: Server;
let mutual: Server;

beforeAll(async () => {
  cluster.shared = true;
  const start = async (flags: string[]) => {
    const master = await cluster.addMaster({ flags });
    await cluster.addProvider({ flags: [...flags, '--master', master.address] });
    return master;
  };
  const tls = [...tlsFlags(authority.issue('server', ['127.0.0.1', 'torte'])), '--tls-mutual'];
  [plain, mutual] = await Promise.all(
    [[], tls].map((flags) => start(['--token-file', tokens, ...flags])),
  );
});
afterAll(() => cluster.stop());

async function expectToWork(client: Client): Promise<void> {
  await client.put('k', payload(1, 1000));
  expectBytes(await client.get('k'), payload(1, 1000));
  expect(await client.list()).toMatchObject([{ key: 'k' }]);
}

const count = ({ child }: Server, text: string) => child.stderr.split(text).length - 1;

async function reload(server: Server, what: string, change: () => unknown): Promise<void> {
  const before = count(server, `reloaded the ${what}`);
  change();
  server.child.process.kill('SIGHUP');
  await until(() => count(server, `reloaded the ${what}`) > before);
}

forEachClient((driver) => {
  test('a missing or wrong token, or the wrong role, is DENIED', async () => {
    const connect = (token?: string) => driver.connect(plain.address, { token });
    await expectCode(connect(), 'DENIED', /needs a token: .*TORTE_TOKEN/);
    await expectCode(connect('wrong'), 'DENIED', /not accepted/);
    await expectCode(connect(TOKENS.monitor), 'DENIED', /role client/);
    await expectCode(connect(TOKENS.provider), 'DENIED', /role client/);
    await expectCode(connect('s3cret\nand more'), 'INVALID', /^(?!.*s3cret).*printable/s);
    await expectToWork(await connect(token));
  });

  test('token and key files read alike however they were saved, or fail with the line', async () => {
    const tokenFile = path('saved');
    for (const form of Object.values(SAVED_FORMS)) {
      writeFileSync(tokenFile, form(`# ours\nmonitor ${TOKENS.monitor}\nclient ${token}\n`));
      const [ca, cert, key] = [own.ca, own.cert, own.key].map((file) => {
        writeFileSync(`${file}.saved`, form(readFileSync(file, 'utf8')));
        return `${file}.saved`;
      });
      await (await driver.connect(mutual.address, { tokenFile, tls: { ca, cert, key } })).close();
    }
    for (const [contents, error] of BAD_TOKEN_FILES) {
      writeFileSync(tokenFile, contents);
      const discreet = new RegExp(`^(?!.*s3cret).*${error.source}`);
      await expectCode(driver.connect(plain.address, { tokenFile }), 'INVALID', discreet);
    }
  });

  test('a rotation keeps the lease, and a withdrawal ends it until there is a new token', async () => {
    const accept = (...more: string[]) =>
      reload(plain, 'tokens', () =>
        saveTokens(tokens, [...TOKEN_LINES, ...more.map((each) => `client ${each}`)]),
      );
    const ended = () => count(plain, 'token is withdrawn');
    const endedBefore = ended();
    const [first, second, third] = [1, 2, 3].map((n) => `token-${n}-of-${driver.child.pid}`);
    await accept(first);
    const tokenFile = saveTokens(path('rotated'), [first]);
    const client = await driver.connect(plain.address, { tokenFile });

    // The client is the first to hear. The Master journals the new token's digest.
    saveTokens(tokenFile, [second]);
    await until(() => journalOf(plain).includes(digestOf(second)));
    await expectToWork(client);
    await accept(second);
    await expectToWork(client);
    expect(ended()).toBe(endedBefore);

    await accept(third);
    await until(() => ended() > endedBefore);
    await expectCode(client.exists(['k']), 'DENIED', /not accepted/);
    saveTokens(tokenFile, [third]);
    await until(() => client.exists(['k']));
    await expectToWork(client);
  });

  test('mutual TLS works from files, from PEM, and under a server name', async () => {
    const [ca, cert, key] = [own.ca, own.cert, own.key].map((file) => readFileSync(file, 'utf8'));
    for (const tls of [own, { ca, cert, key, serverName: 'torte' }])
      await expectToWork(await driver.connect(mutual.address, { token, tls }));
  });

  test('each TLS mismatch is named', async () => {
    const connect = (tls?: object, { address } = mutual) => driver.connect(address, { token, tls });
    await expectCode(connect(), 'DENIED', /speaks TLS: give/);
    await expectCode(connect(own, plain), 'DENIED', /does not speak TLS/);
    await expectCode(connect({ ...own, ca: stranger.ca }), 'DENIED', /not trusted/);
    await expectCode(connect({ ...own, serverName: 'other' }), 'DENIED', /for another name/);
    await expectCode(connect({ ca: own.ca }), 'DENIED', /wants a client certificate/);
    await expectCode(connect({ ...stranger, ca: own.ca }), 'DENIED', /this side's certificate/);
    await expectCode(connect({ ...own, key: stranger.key }), 'INVALID', /is not the key of/);
  });

  test('a certificate that has expired is refused, on either side', () =>
    withCluster({ master: false }, async (small) => {
      const stale = await small.addMaster({ flags: tlsFlags(expired) });
      await expectCode(driver.connect(stale.address, { tls: own }), 'DENIED', /out of date/);
      const connecting = driver.connect(mutual.address, { token, tls: expired });
      await expectCode(connecting, 'DENIED', /this side's certificate/);
    }));

  test('renewed certificates are taken up by servers and clients as they run', () =>
    withCluster({ master: false }, async (small) => {
      const tls = new Authority(small.dir).issue('torte');
      const master = await small.addMaster({ flags: tlsFlags(tls) });
      const provider = await small.addProvider({ flags: tlsFlags(tls) });
      const ca = join(small.dir, 'trusted');
      copyFileSync(tls.ca, ca);
      const proxy = await small.proxy(master.address);
      const client = await driver.connect(proxy.address, { tls: { ca } });

      await reload(master, 'certificates', () => new Authority(small.dir).issue('torte'));
      await expectCode(driver.connect(master.address, { tls: { ca } }), 'DENIED', /not trusted/);
      copyFileSync(tls.ca, ca);
      proxy.cut();
      await expectToWork(client);
      await until(() => count(provider, 'reloaded the certificates'));
      await master.restart();
      await small.addProvider({ flags: tlsFlags(tls) });
      await client.replicate('k', { dramReplicas: 2 });
      await driver.closeClients();
    }));
});

test('a provider whose TLS cannot work exits at start', async () => {
  const start = (...flags: string[]) =>
    cluster.cli(['provider', '--master', mutual.address, '--memory=16MiB', ...flags]);
  const misnamed = tlsFlags(authority.issue('misnamed', ['elsewhere']));
  expect(
    await Promise.all([start(), start(...misnamed), start(...tlsFlags(expired))]),
  ).toMatchObject([
    { code: 1, stderr: expect.stringMatching(/DENIED: .* speaks TLS/) },
    { code: 1, stderr: expect.stringMatching(/will look for 127.0.0.1 .* DNS:elsewhere/) },
    {
      code: 1,
      stderr: expect.stringMatching(/this provider's certificate expired on .*: renew it/),
    },
  ]);
});

test('a client lends under mutual TLS and tokens, and hands its objects over as it closes', async () => {
  const options = { master: mutual.address, tls: own };
  const lending = { segment: '16MiB', name: 'lender' };
  await expect(cluster.connect({ ...options, ...lending, token })).rejects.toMatchObject({
    code: 'DENIED',
    message: expect.stringContaining('role provider'),
  });
  const lender = await cluster.connect({ ...options, ...lending, tokenFile: tokens });
  const reader = await cluster.connect({ ...options, token, transports: ['tcp'] });
  await reader.put('lent', payload(3, 100_000), { dramReplicas: 2 });
  await reader.replicate('lent', { dramReplicas: 1 });
  await lender.put('own', payload(4, 100_000));
  expect(await lender.close()).toEqual({ lostObjects: 0, lostKeys: [] });
  expectBytes((await reader.get('lent'))?.data, payload(3, 100_000));
  expectBytes((await reader.get('own'))?.data, payload(4, 100_000));
});

function journalOf({ dir }: Server): Buffer {
  return Buffer.concat(readdirSync(dir).map((name) => readFileSync(join(dir, name))));
}
