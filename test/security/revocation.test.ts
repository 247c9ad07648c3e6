// What becomes of members when the token file changes.

import { join } from 'node:path';
import { Authority, tlsFlags } from '../testing/certificates';
import { expectBytes, payload, until, withCluster, type Server } from '../testing';
import { rawClient } from '../testing/clients/raw-grpc';
import {
  HANDSHAKE,
  joinRaw,
  saveTokens,
  shakeHands,
  TOKEN_LINES,
  TOKENS,
} from '../testing/secured';

const logged = (server: Server, text: string) => until(() => server.child.stderr.includes(text));

test('a withdrawn token is cut off at every provider, also one that was away', () =>
  withCluster({ master: false, lease: '1m' }, async (cluster) => {
    const file = saveTokens(join(cluster.dir, 'tokens'), [...TOKEN_LINES, 'client gone']);
    const master = await cluster.addMaster({ flags: ['--token-file', file] });
    const proxy = await cluster.proxy(master.address);
    const start = (name: string, address: string) => {
      const shm = ['--shm-socket', join(cluster.dir, `${name}.shm`)];
      return cluster.addProvider({
        name,
        flags: ['--token-file', file, '--master', address, ...shm],
      });
    };
    const [, away] = await Promise.all([
      start('here', master.address),
      start('away', proxy.address),
    ]);
    const client = rawClient(cluster);
    const [live, past, innocent] = await Promise.all(
      ['gone', 'gone', TOKENS.client].map((token) => joinRaw(client, token)),
    );
    const shakeAll = ({ lease, segments }: typeof live) =>
      Promise.all(
        (['tcp', 'shm'] as const).flatMap((transport) =>
          segments.map((segment) => shakeHands(transport, lease, segment)),
        ),
      );
    const statuses = async (member: typeof live) => (await shakeAll(member)).map((s) => s.status);
    const all = (status: number) => [status, status, status, status];
    const open = [...(await shakeAll(live)), ...(await shakeAll(past))];
    const kept = await shakeAll(innocent);
    expect(open.map(({ status }) => status)).toEqual([...all(HANDSHAKE.ok), ...all(HANDSHAKE.ok)]);
    past.send({ leave: true });
    await past.ended;

    await away.freeze();
    proxy.cut();
    await logged(master, 'provider went quiet');
    saveTokens(file, [...TOKEN_LINES, 'monitor gone']);
    master.child.process.kill('SIGHUP');
    expect((await live.ended).metadata.get('torte-code')).toEqual(['DENIED']);
    away.resume();

    await until(() => open.every(({ socket }) => socket.destroyed));
    expect(await statuses(live)).toEqual(all(HANDSHAKE.fenced));
    expect(await statuses(past)).toEqual(all(HANDSHAKE.fenced));
    expect(await statuses(innocent)).toEqual(all(HANDSHAKE.ok));
    expect(kept.some(({ socket }) => socket.destroyed)).toBe(false);

    // The Master may be down when a token goes.
    await master.kill();
    saveTokens(file, TOKEN_LINES.slice(1));
    await master.start();
    await until(() => kept.every(({ socket }) => socket.destroyed));
  }));

test('a provider keeps its objects while it waits for a new token', () =>
  withCluster({ master: false }, async (cluster) => {
    const client = `client ${TOKENS.client}`;
    const file = saveTokens(join(cluster.dir, 'tokens'), [client, 'provider old']);
    const own = saveTokens(join(cluster.dir, 'own'), ['old']);
    const master = await cluster.addMaster({ flags: ['--token-file', file] });
    const provider = await cluster.addProvider({ flags: ['--token-file', own] });
    const store = await cluster.connect({ token: TOKENS.client });
    await store.put('k', payload(1, 1000));

    saveTokens(file, [client, 'provider']);
    await logged(master, 'keeping the old tokens');
    saveTokens(file, [client, 'provider new']);
    await logged(provider, 'the token has been withdrawn');
    await logged(master, 'refused a call');
    saveTokens(own, ['new']);
    await logged(provider, 'reached the Master');
    await store.put('later', payload(2, 1000));
    expectBytes((await store.get('k'))?.data, payload(1, 1000));
  }));

test('"up" secures its servers, and "down" flushes through them unprompted', () =>
  withCluster({ master: false }, async (cluster) => {
    const tokenFile = saveTokens(join(cluster.dir, 'tokens'), ['s3cret']);
    const tls = new Authority(cluster.dir).issue('torte');
    const flags = ['--token-file', tokenFile, ...tlsFlags(tls)];
    const dir = ['--dir', join(cluster.dir, 'state')];
    const size = ['--providers=1', '--memory=64MiB', '--listen=127.0.0.1:0', '--lazy-delay=1h'];
    const up = cluster.spawnCli(['up', ...dir, ...size, ...flags, '--tls-mutual']);
    const master = (await up.nextLine()).replace('ready ', '');
    const store = await cluster.connect({ master, tokenFile, tls });
    await store.put('k', payload(1, 1000), { flush: 'lazy' });
    await store.close();
    const bench = ['bench', '--sizes=1MiB', '--working-set=2MiB', '--transport=shm'];
    expect(await cluster.cli([...bench, '--master', master, ...flags])).toMatchObject({ code: 0 });

    const down = await cluster.cli(['down', ...dir]);
    expect(down).toMatchObject({ code: 0, stderr: expect.stringContaining('flushing 1 key') });
    expect(up.stderr).toMatch(/get greeting .*--token-file=.*--tls-ca=/);
    expect(up.stderr).not.toContain('s3cret');
  }));
