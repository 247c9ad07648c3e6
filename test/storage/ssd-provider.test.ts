// `torte provider --disk`: which paths it takes, and that what it stores comes back.

import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expectBytes, expectFailure, payload, sharedCluster, until } from '../testing';
import type { Cluster } from '../testing';

const MiB = 2 ** 20;
const ON_SSD = { dramReplicas: 0, nvmeofReplicas: 1 };

describe('a path that is refused', () => {
  const run = sharedCluster({ providers: 0 });
  const refusal = async (cluster: Cluster, disk: string, prefix?: string[]) => {
    const { code, stderr } = await cluster.cli(['provider', '--disk', disk], { prefix });
    return `${code} ${stderr}`;
  };

  test("someone else's data is left untouched, even behind blank blocks", () =>
    run(async (cluster) => {
      const contents = Buffer.concat([Buffer.alloc(6 * MiB), Buffer.from('thesis')]);
      fs.writeFileSync(join(cluster.dir, 'theirs'), contents);
      expect(await refusal(cluster, 'theirs:1MiB')).toMatch(/^1 .*theirs holds data that is not/);
      expectBytes(fs.readFileSync(join(cluster.dir, 'theirs')), contents);
    }));

  test('too little room leaves no file behind', () =>
    run(async (cluster) => {
      expect(await refusal(cluster, 'big:65536GiB')).toMatch(/^1 .*cannot hold.* free; choose/);
      const limited = ['prlimit', `--fsize=${MiB}`];
      expect(await refusal(cluster, 'big:8MiB', limited)).toMatch(/^1 .*File too large; choose/);
      expect(fs.existsSync(join(cluster.dir, 'big'))).toBe(false);
    }));

  test.each([
    ['.:8MiB', /^1 .*is a directory/],
    ['missing/disk:8MiB', /^1 .*create its directory/],
    ['disk', /^2 .*not PATH:SIZE/],
    ['disk:100', /^2 .*not enough/],
    ['disk:8MiB,./disk:8MiB', /^2 .*given twice/],
  ])('--disk %s says why', (disk, message) =>
    run(async (cluster) => expect(await refusal(cluster, disk)).toMatch(message)),
  );

  test('a second provider, another size or a damaged header', () =>
    run(async (cluster) => {
      const first = cluster.spawnCli(['provider', '--disk', 'a,b:c:8MiB', '--disk', 'second:2MiB']);
      await first.nextLine();
      const [{ segments }] = (await (await cluster.connect()).status()).providers;
      expect(segments.map(({ tier, size }) => `${tier} ${size / MiB}`)).toEqual(['ssd 8', 'ssd 2']);
      expect(await refusal(cluster, 'second:2MiB')).toMatch(/^1 .*in use by another provider/);
      await first.kill();
      expect(await refusal(cluster, 'second:4MiB')).toMatch(/^1 .*segment of 2MiB, not 4MiB/);
      const path = join(cluster.dir, 'second');
      fs.writeFileSync(path, fs.readFileSync(path).fill(7, 100, 101));
      expect(await refusal(cluster, 'second:2MiB')).toMatch(/^1 .*damaged header/);
    }));
});

describe.each(['auto', 'threads'])('a disk with --disk-io %s', (io) => {
  const flags = ['--disk', 'disk:64MiB', '--disk-io', io];
  const run = sharedCluster({ providers: [{ flags }] });

  test.each(['tcp', 'shm'] as const)('gives back objects and ranges over %s', (transport) =>
    run(async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      for (const size of [1, 4097, 9 * MiB + 13]) {
        const value = payload(size, size);
        await store.put('key', value, ON_SSD);
        expectBytes((await store.get('key'))?.data, value);
        const offset = Math.floor(size / 3);
        const range = await store.get('key', { offset, length: offset + 1 });
        expectBytes(range?.data, value.subarray(offset, 2 * offset + 1));
      }
      expect(await store.stat('key')).toMatchObject({ dramReplicated: 0, nvmeofReplicated: 1 });
    }),
  );

  test('keeps what it acknowledged across kill -9', () =>
    run(async (cluster) => {
      const store = await cluster.connect();
      await store.put('kept', payload(1, MiB + 1), ON_SSD);
      await cluster.providers[0].restart();
      expectBytes((await until(() => store.get('kept'))).data, payload(1, MiB + 1));
    }));

  test('answers FULL when the segment is', () =>
    run(async (cluster) => {
      const store = await cluster.connect();
      await expectFailure(store.put('huge', Buffer.alloc(65 * MiB), ON_SSD), 'FULL', /SSD/i);
    }));

  test("fails a put in the system's words when it cannot write, and keeps the old version", () =>
    run(async (cluster) => {
      const store = await cluster.connect();
      await store.put('old', payload(1, 5000), ON_SSD);
      execFileSync('prlimit', [`--pid=${cluster.providers[0].child.pid}`, '--fsize=4096']);
      const put = store.put('old', payload(2, 5000), ON_SSD);
      await expectFailure(put, 'UNAVAILABLE', /disk failed: File too large/);
      expectBytes((await store.get('old'))?.data, payload(1, 5000));
    }));
});
