// `torte provider --dir`: the identity and the disks outlast the process.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expectBytes, payload, until, withCluster } from '../testing';

const OBJECT_BYTES = 64 * 1024;

test('a directory keeps one provider, under one name', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const store = await cluster.connect();
    const args = ['provider', '--dir', 'state', '--memory', '16MiB'];
    const refusal = async (...more: string[]) => (await cluster.cli([...args, ...more])).stderr;
    const names = async () => (await store.status()).providers.map(({ name }) => name);
    const first = cluster.spawnCli(args);
    await first.nextLine();
    const before = await names();
    expect(await refusal()).toMatch(/in use by another provider/);
    await first.kill();
    expect(await refusal('--name', 'other')).toMatch(/belongs to provider.*leave out --name/);
    const second = cluster.spawnCli(args);
    await second.nextLine();
    expect(await names()).toEqual(before);
    await second.kill();
    writeFileSync(join(cluster.dir, 'state/provider.json'), '{"version":2}');
    expect(await refusal()).toMatch(/is of version 2/);
  }));

test('every acknowledged put to SSD survives SIGTERM and kill -9 under write load', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    const start = async () => {
      const child = cluster.spawnCli(['provider', '--dir', 'state', '--disk', 'disk:128MiB']);
      await child.nextLine();
      return child;
    };
    let provider = await start();
    const store = await cluster.connect();
    const stored: number[] = [];
    let seeds = 0;
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      const load = { running: true, enough: stored.length + 40 };
      const lanes = Array.from({ length: 4 }, async () => {
        while (load.running) {
          const seed = seeds++;
          await store
            .put(`${seed}`, payload(seed, OBJECT_BYTES), { dramReplicas: 0, nvmeofReplicas: 1 })
            .then(
              () => stored.push(seed),
              () => undefined,
            );
        }
      });
      await until(() => stored.length >= load.enough);
      await provider.kill(signal);
      load.running = false;
      provider = await start();
      await Promise.all(lanes);
      for (const seed of stored) {
        expectBytes((await store.get(`${seed}`))?.data, payload(seed, OBJECT_BYTES));
      }
    }
    await until(async () => (await store.status()).quarantinedBytes === 0);
  }));
