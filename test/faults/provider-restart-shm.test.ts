// `torte provider --keep-shm`: what comes back, and each reason why nothing does.

import * as fs from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../packages/runtime/sizes';
import { encodeHeader, HEADER_BYTES, parseHeader } from '../../services/bufprovider/kept/header';
import type { KeptHeader } from '../../services/bufprovider/kept/header';
import { expectBytes, expectIntact, fillPool, payload, sharedCluster } from '../testing';
import { until, untilOnlyClient, withCluster, type Cluster } from '../testing';

const SEGMENT_BYTES = 16 * MiB;
const DATA = payload(1, MiB);

function keeping(cluster: Cluster, name = 'kept') {
  const dir = fs.mkdtempSync('/dev/shm/torte-test-');
  cluster.onStop(() => fs.rmSync(dir, { recursive: true }));
  const flags = ['--keep-shm', '--shm-dir', dir];
  const path = join(dir, `torte-${name}.segment`);
  return {
    path,
    start: (memory = `${SEGMENT_BYTES}`) => cluster.addProvider({ name, memory, flags }),
    refusal: async (...more: string[]) =>
      (await cluster.cli(['provider', '--name', name, ...flags, ...more])).stderr,
    shm: async (...args: string[]) =>
      JSON.parse(
        (await cluster.cli(['shm', ...args, '--shm-dir', dir, '--json'])).stdout,
      ) as object,
  };
}

const headerOf = (path: string) =>
  parseHeader(fs.readFileSync(path).subarray(-HEADER_BYTES)) as KeptHeader;

function overwrite(path: string, offset: number, bytes: Buffer): void {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, offset);
  fs.closeSync(fd);
}

test('running clients carry on across a restart, and altered bytes never come back', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const { path, start } = keeping(cluster);
    const provider = await start();
    const shm = await cluster.connect({ transports: ['shm'] });
    const tcp = await cluster.connect({ transports: ['tcp'] });
    await shm.put('before', DATA);
    await tcp.put('altered', payload(2, MiB));
    const [{ segmentOffset }] = (await shm.stat('altered', { blocks: true }))!.blocks!;
    expect(await provider.kill('SIGTERM')).toMatchObject({ code: 0 });
    expect(fs.statSync(path).mode & 0o777).toBe(0o600);
    overwrite(path, segmentOffset + 1000, Buffer.from('altered'));
    await provider.start();

    expect(headerOf(path).clean).toBe(false);
    await shm.put('after', payload(3, MiB));
    for (const store of [shm, tcp]) {
      expectBytes((await store.get('before'))?.data, DATA);
      expectBytes((await store.get('after'))?.data, payload(3, MiB));
      expect(await store.get('altered').catch(() => null)).toBeNull();
    }
  }));

describe('kept memory is dropped for a new file', () => {
  const run = sharedCluster({ providers: 0 });
  let kept: ReturnType<typeof keeping>;
  let provider: Cluster['providers'][number];
  beforeAll(() =>
    run(async (cluster) => void (provider = await (kept = keeping(cluster)).start())),
  );

  const patch = (at: number) => () => overwrite(kept.path, SEGMENT_BYTES + at, Buffer.of(9));
  const claim = (fields: Partial<KeptHeader>) => () =>
    overwrite(kept.path, SEGMENT_BYTES, encodeHeader({ ...headerOf(kept.path), ...fields }));
  const runWithoutIt = async (cluster: Cluster) =>
    (await cluster.addProvider({ name: 'kept', memory: '16MiB' })).kill('SIGTERM');
  const cases: [string, ((cluster: Cluster) => unknown)?, string[]?, NodeJS.Signals?][] = [
    ['did not shut down cleanly', undefined, [], 'SIGKILL'],
    ['layout is version 9', patch(8)],
    ['header is damaged', patch(100)],
    ['another boot', claim({ bootId: Buffer.alloc(16, 1) })],
    ['another cluster', claim({ clusterId: Buffer.alloc(16, 1) })],
    ['its record is gone', runWithoutIt],
    ['open to other users', () => fs.chmodSync(kept.path, 0o644)],
    ['its size is 16', undefined, ['--memory', '32MiB']],
  ];
  for (const [reason, meanwhile, flags, signal = 'SIGTERM'] of cases) {
    test(`when the log says "${reason}"`, () =>
      run(async (cluster) => {
        const store = await cluster.connect({ transports: ['shm'] });
        await store.put(reason, DATA);
        const { uid } = headerOf(kept.path);
        const old = fs.openSync(kept.path, 'r');
        cluster.onStop(() => fs.closeSync(old));
        await provider.kill(signal);
        await meanwhile?.(cluster);
        await provider.start(flags);

        await until(() => provider.child.stderr.includes(reason), 5000);
        expect(fs.fstatSync(old).nlink).toBe(0);
        expect(headerOf(kept.path).uid).not.toEqual(uid);
        expect(await store.get(reason)).toBeNull();
        expect((await store.status()).providers[0].segments).toHaveLength(1);
        await store.put('new', DATA);
        expect(fs.readFileSync(kept.path).includes(DATA)).toBe(true);
      }));
  }
});

describe('the files', () => {
  const run = sharedCluster({ providers: 0 });

  test('one in use is safe from a second provider and from clear; a stale one is purged', () =>
    run(async (cluster) => {
      const { path, start, refusal, shm } = keeping(cluster);
      const provider = await start();
      expect(await refusal()).toMatch(/in use by another provider/);
      expect(await shm('clear')).toMatchObject({ segments: [{ state: 'in-use', removed: false }] });
      await provider.kill('SIGTERM');
      const stale = path.replace('kept', 'stale');
      fs.writeFileSync(stale, 'no header');
      const { uid } = headerOf(path);
      await provider.start(['--purge-shm', '1h']);
      expect([fs.existsSync(stale), headerOf(path).uid]).toEqual([false, uid]);
      await provider.kill('SIGTERM');
      fs.writeFileSync(stale, 'no header');
      expect(await shm('clear', 'kept')).toMatchObject({ segments: [{ state: 'kept' }] });
      expect(await shm('status')).toMatchObject({ segments: [{ path: stale, state: 'unusable' }] });
    }));

  test('too little room and a symbolic link are refused at start', () =>
    run(async (cluster) => {
      const { path, refusal } = keeping(cluster);
      const { blocks, bsize } = fs.statfsSync('/dev/shm');
      expect(await refusal('--memory', `${blocks * bsize}`)).toMatch(/cannot keep.* free: enlarge/);
      expect(fs.existsSync(path)).toBe(false);
      const theirs = join(cluster.dir, 'theirs');
      fs.writeFileSync(theirs, 'thesis');
      fs.symlinkSync(theirs, path);
      expect(await refusal()).toMatch(/is a link/);
      expect(fs.readFileSync(theirs, 'utf8')).toBe('thesis');
    }));

  // Only root can give a file away.
  (process.geteuid?.() === 0 ? test : test.skip)("another user's is refused and left alone", () =>
    run(async (cluster) => {
      const { path, refusal } = keeping(cluster);
      fs.writeFileSync(path, 'theirs');
      fs.chownSync(path, 65534, 65534);
      expect(await refusal('--purge-shm', '0s')).toMatch(/belongs to user 65534/);
      expect(fs.readFileSync(path, 'utf8')).toBe('theirs');
    }),
  );
});

test("a frozen writer's blocks wait for it across a restart", () =>
  withCluster({ providers: 0, lease: '1s' }, async (cluster) => {
    const provider = await keeping(cluster).start('96MiB');
    const store = await cluster.connect();
    const sizeBytes = 40 * MiB;
    const writer = cluster.script(async ({ torte, payload, args: sizeBytes, say }) => {
      const store = await torte.connect({ transports: ['shm'] });
      const data = payload(1, sizeBytes);
      const moved = () => store.bytesByTransport().shm;
      for (let early = false; !early;) {
        const before = moved();
        const task = store.asyncPut('frozen', data);
        while (moved() === before) await new Promise(setImmediate);
        early = moved() - before < sizeBytes / 2;
        if (early) process.kill(process.pid, 'SIGSTOP');
        const { state } = await store.waitTask(task);
        if (early) say(state);
        else await store.del('frozen');
      }
      await store.close();
    }, sizeBytes);

    await writer.frozen();
    await provider.kill('SIGTERM');
    await provider.start();
    await untilOnlyClient(store);
    const fillers = await fillPool(store, MiB);
    expect((await store.status()).quarantinedBytes).toBeGreaterThanOrEqual(sizeBytes);
    writer.resume();
    const outcome = await writer.hear<string>();

    await expectIntact(store, fillers);
    const stored = await store.get('frozen');
    if (outcome === 'COMPLETE') expectBytes(stored?.data, payload(1, sizeBytes));
    else expect(stored).toBeNull();
    await until(async () => (await store.status()).quarantinedBytes === 0);
  }));
