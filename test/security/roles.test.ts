// Each entry point, with no token, a wrong one, and one of each role.

import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { service as health } from 'grpc-health-check';
import { fromFailure } from '../../packages/protocol/failures';
import { BufProviderService, DrainAction, MasterService } from '../../packages/protocol/messages';
import { parseAddress } from '../../packages/runtime/address';
import { Cluster, expectFailure, until } from '../testing';
import { exchange, opening } from '../testing/clients/framed-call';
import { MASTER, rawClient } from '../testing/clients/raw-grpc';
import { codeOfCall, HANDSHAKE, joinRaw, openCall, saveTokens } from '../testing/secured';
import { shakeHands, TOKEN_LINES, TOKENS } from '../testing/secured';

const cluster = new Cluster({ master: false });
const tokenFile = saveTokens(join(cluster.dir, 'tokens'), TOKEN_LINES);
const fileOf = (role: keyof typeof TOKENS) =>
  saveTokens(join(cluster.dir, role), [`${role} ${TOKENS[role]}`]);

beforeAll(async () => {
  cluster.shared = true;
  await cluster.addMaster({ flags: ['--token-file', tokenFile, '--log-level', 'debug'] });
  const shm = ['--shm-socket', join(cluster.dir, 'shm')];
  await cluster.addProvider({ flags: ['--token-file', fileOf('provider'), ...shm] });
});
afterAll(() => cluster.stop());

const CALLERS = { nobody: undefined, stranger: 'wrong', ...TOKENS };
const REFLECTION = ['v1', 'v1alpha'].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);

/** With no message sent, a refusal can only have come from the headers. */
async function admitted(address: string, path: string): Promise<string> {
  const client = rawClient(cluster, address);
  const names = [];
  for (const [name, token] of Object.entries(CALLERS)) {
    const { stream, ended } = openCall(client, path, token);
    stream.end();
    if ((await ended).metadata.get('torte-code')[0] !== 'DENIED') names.push(name);
  }
  return names.join(' ');
}

async function admittedByName(address: string, service: Record<string, { path: string }>) {
  const table: Record<string, string> = {};
  for (const [name, { path }] of Object.entries(service))
    table[name] = await admitted(address, path);
  return table;
}

const phantom = (name: string) => ({
  provider: {
    name,
    key: Buffer.alloc(32, 1),
    controlAddress: cluster.providers[0].address,
    dataAddress: cluster.providers[0].dataAddress,
  },
});

test('each call to a Master admits only its roles', async () => {
  expect(await admittedByName(cluster.address, MasterService)).toEqual({
    session: 'client provider admin',
    registerSegment: 'provider',
    unregisterSegment: 'provider',
    takeFlushJobs: 'provider',
    getSegment: 'client provider admin',
    asyncBatchTransfer: 'client admin',
    queryTask: 'client admin',
    list: 'client admin monitor',
    stats: 'client admin monitor',
    drain: 'provider admin',
    sync: 'admin',
    vouch: 'admin',
    fetchSnapshot: 'admin',
  });
});

test('plain frames admit the same callers as gRPC, by earlier tokens too', async () => {
  const codeOf = async (path: string, metadata: Record<string, string>) =>
    (await exchange(connect(parseAddress(cluster.address)), opening(path, metadata))).code;
  for (const { path } of Object.values(MasterService)) {
    if (path === MasterService.fetchSnapshot.path) continue;
    const names = [];
    for (const [name, token] of Object.entries(CALLERS)) {
      const code = await codeOf(path, token ? { authorization: `Bearer ${token}` } : {});
      if (code !== 'DENIED') names.push(name);
    }
    expect([path, names.join(' ')]).toEqual([path, await admitted(cluster.address, path)]);
  }
  const rotated = { authorization: 'Bearer new', 'torte-earlier-tokens': `old ${TOKENS.client}` };
  expect(await codeOf(MASTER.Session.path, rotated)).toBe('OK');
});

test("no token opens a provider's calls, which are for its Master alone", async () => {
  const table = await admittedByName(cluster.providers[0].address, BufProviderService);
  expect(Object.values(table)).toEqual(Object.keys(BufProviderService).map(() => ''));
});

test('health is open, and reflection is not', async () => {
  const provider = cluster.providers[0].address;
  for (const address of [cluster.address, provider])
    expect(await codeOfCall(rawClient(cluster, address), health.Check.path)).toBe('OK');
  for (const path of REFLECTION) {
    expect(await admitted(cluster.address, path)).toBe('client provider admin monitor');
    expect(await admitted(provider, path)).toBe('provider');
  }
});

test('a client cannot join as a provider, nor a provider use keys or drain another', async () => {
  const client = rawClient(cluster);
  const hello = { minVersion: 1, maxVersion: 1, ...phantom('fake') };
  const fake = openCall(client, MASTER.Session.path, TOKENS.client);
  fake.stream.write(MASTER.Session.requestSerialize({ hello }));
  expect((await fake.ended).details).toMatch(/needs a token with the role provider/);
  await expectFailure(cluster.connect({ token: TOKENS.provider }), 'DENIED', /role client/);
  const lending = cluster.connect({ token: TOKENS.client, segment: '16MiB' });
  await expectFailure(lending, 'DENIED', /role provider/);

  const member = await joinRaw(client, TOKENS.provider, phantom('phantom'));
  member.send({ operations: [{ id: 1, lookup: { key: Buffer.from('a') } }] });
  const result = await until(() => member.heard().flatMap(({ results }) => results)[0]);
  expect(fromFailure(result.failure!).code).toBe('DENIED');
  const drain = (provider: string, action: DrainAction) => {
    const request = MASTER.Drain.requestSerialize({ provider, action, lease: member.lease });
    return codeOfCall(client, MASTER.Drain.path, TOKENS.provider, request);
  };
  expect(await drain('phantom', DrainAction.DRAIN_ACTION_ASSESS)).toBe('OK');
  expect(await drain('phantom', DrainAction.DRAIN_ACTION_FORGET)).toBe('DENIED');
  expect(await drain('provider-1', DrainAction.DRAIN_ACTION_ASSESS)).toBe('DENIED');
  member.send({ leave: true });
  await member.ended;
});

test('a lease is of no use under another token, even with its secret', async () => {
  const client = rawClient(cluster);
  const { lease, segments } = await joinRaw(client, TOKENS.admin);
  const request = MASTER.GetSegment.requestSerialize({ lease, segmentId: segments[0].id });
  const getSegment = (token: string) => codeOfCall(client, MASTER.GetSegment.path, token, request);
  expect([await getSegment(TOKENS.admin), await getSegment(TOKENS.client)]).toEqual([
    'OK',
    'DENIED',
  ]);
  const resume = async (token: string) =>
    (await joinRaw(client, token, { resume: lease, attempt: 2 })).lease.memberId;
  expect(await resume(TOKENS.client)).not.toBe(lease.memberId);
  expect(await resume(TOKENS.admin)).toBe(lease.memberId);
});

test.each(['tcp', 'shm'] as const)("%s takes only a member's own credential", async (transport) => {
  const [own, other] = await Promise.all(
    [0, 1].map(() => joinRaw(rawClient(cluster), TOKENS.client)),
  );
  const statusWith = async (credential: Buffer) =>
    (await shakeHands(transport, own.lease, { ...own.segments[0], credential })).status;
  expect(await statusWith(own.segments[0].credential)).toBe(HANDSHAKE.ok);
  for (const wrong of [Buffer.alloc(0), Buffer.from(TOKENS.admin), other.segments[0].credential])
    expect(await statusWith(wrong)).toBe(HANDSHAKE.denied);
});

test('a client with both roles lends, and drains itself as it closes', async () => {
  const lender = await cluster.connect({ tokenFile, segment: '16MiB', name: 'lender' });
  expect((await lender.status()).providers.map(({ name }) => name)).toContain('lender');
  expect(await lender.close()).toEqual({ lostObjects: 0, lostKeys: [] });
});

test('the command line presents the token that each command needs', async () => {
  const env = { TORTE_TOKEN: TOKENS.client };
  const [put, bare, drain, sync, doctor] = await Promise.all([
    cluster.cli(['put', 'k', '-'], { input: 'v', env }),
    cluster.cli(['ls']),
    cluster.cli(['drain', 'provider-1'], { env }),
    cluster.cli(['sync', '--token-file', tokenFile]),
    cluster.cli(['doctor', '--token-file', tokenFile]),
  ]);
  expect([put.code, sync.code]).toEqual([0, 0]);
  expect(bare).toMatchObject({ code: 1, stderr: expect.stringMatching(/DENIED.*--token-file/) });
  expect(drain).toMatchObject({ code: 1, stderr: expect.stringMatching(/DENIED.*role admin/) });
  expect(doctor.stdout).toMatch(/ok +tokens +roles: client, provider, admin, monitor/);
});

test('a token that is given to a flag which does not exist is not repeated', async () => {
  const { code, stderr } = await cluster.cli(['status', `--token=${TOKENS.client}`]);
  expect(code).not.toBe(0);
  expect(stderr).toContain("unknown option '--token'");
  expect(stderr).not.toContain('s3cret');
});

test('a provider with a wrong token, or the wrong role, exits at start', async () => {
  const wrong = saveTokens(join(cluster.dir, 'wrong'), ['x-s3cret']);
  const start = (file: string) => cluster.cli(['provider', '--memory=16MiB', '--token-file', file]);
  expect(await Promise.all([start(wrong), start(fileOf('client'))])).toMatchObject([
    { code: 1, stderr: expect.stringMatching(/DENIED: the token is not accepted/) },
    { code: 1, stderr: expect.stringMatching(/DENIED: .*role provider/) },
  ]);
});

test('no token is in a log, a command line or the journal', async () => {
  const { pid } = cluster.master.child;
  const status = await (await cluster.connect({ tokenFile })).status();
  expect(cluster.master.child.stderr).toContain('refused a call');
  const journal = readdirSync(cluster.master.dir).map((name) =>
    readFileSync(join(cluster.master.dir, name), 'latin1'),
  );
  const shown = [cluster.logs(), cluster.master.child.stderr, JSON.stringify(status), ...journal];
  expect(shown.join() + readFileSync(`/proc/${pid}/cmdline`, 'utf8')).not.toContain('s3cret');
});
