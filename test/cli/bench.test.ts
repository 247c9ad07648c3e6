import { readdirSync, readFileSync } from 'node:fs';
import type { Report } from '../../bench/scenarios/transfers-report';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { until, withCluster, type Child, type Cluster } from '../testing';

const TINY = ['--working-set', '4MiB', '--sizes', '16KiB,1MiB'];
/** More sizes than any test waits for. */
const ENDLESS = ['--working-set', '32MiB', '--sizes', Array(500).fill('16KiB').join(',')];

/** Without $TORTE_MASTER the benchmark starts its own servers, here in the test's directory. */
const alone = (cluster: Cluster) => ({ env: { TORTE_MASTER: undefined, TMPDIR: cluster.dir } });

function childrenOf({ pid }: Child): string[] {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
}

function isRunning(pid: string): boolean {
  try {
    return !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

test('it measures each size and transport on servers of its own, beside memcpy and raw TCP', () =>
  withCluster({ master: false }, async (cluster) => {
    const args = ['bench', ...TINY, '--transport', 'local,shm,tcp', '--json'];
    const { code, stdout } = await cluster.cli(args, alone(cluster));
    expect(code).toBe(0);
    const { transfers, rawTcp, workingSetBytes } = JSON.parse(stdout) as Report;

    expect(workingSetBytes).toBe(4 * MiB);
    expect(transfers.map(({ transport, sizeBytes }) => [transport, sizeBytes])).toEqual(
      ['local', 'shm', 'tcp'].flatMap((transport) => [
        [transport, 16 * KiB],
        [transport, MiB],
      ]),
    );
    for (const { put, get, memcpyGbPerSecond, sizeBytes } of transfers) {
      expect(memcpyGbPerSecond).toBeGreaterThan(0);
      for (const { gbPerSecond, p50Us, p99Us, samples } of [put, get]) {
        expect(gbPerSecond).toBeGreaterThan(0);
        expect(p50Us).toBeGreaterThan(0);
        expect(p99Us).toBeGreaterThanOrEqual(p50Us);
        expect(samples).toBe(workingSetBytes / sizeBytes);
      }
    }
    expect(rawTcp.map(({ method, streams }) => `${method} ${streams}`)).toEqual([
      'send 1',
      'send 2',
      'sendfile 1',
      'sendfile 2',
    ]);
    for (const { gbPerSecond } of rawTcp) expect(gbPerSecond).toBeGreaterThan(0);
    expect(readdirSync(cluster.dir)).toEqual([]);
  }));

test('on a given cluster it prints a table and leaves only what was there, even if interrupted', () =>
  withCluster({}, async (cluster) => {
    const store = await cluster.connect();
    await store.put('mine', Buffer.from('kept'));
    const objects = async () => (await store.status()).objects;

    const { code, stdout } = await cluster.cli(['bench', ...TINY]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^transport +size +put GB\/s +get GB\/s +memcpy GB\/s/m);
    expect(stdout).toMatch(/^shm +16 KiB( +[\d.,]+){7}$/m);
    expect(stdout).toMatch(/^tcp +1 MiB( +[\d.,]+){7}$/m);
    expect(await objects()).toBe(1);

    const bench = cluster.spawnCli(['bench', ...ENDLESS]);
    await until(async () => (await objects()) > 1);
    expect(await bench.kill('SIGINT')).toMatchObject({ signal: 'SIGINT' });
    expect(await objects()).toBe(1);
    expect((await store.get('mine'))?.data.toString()).toBe('kept');
  }));

test.each(['SIGINT', 'SIGKILL'] as const)('its servers end when it gets %s', (signal) =>
  withCluster({ master: false }, async (cluster) => {
    const bench = cluster.spawnCli(['bench', ...ENDLESS], alone(cluster));
    const servers = await until(() => childrenOf(bench).length === 2 && childrenOf(bench));
    expect(await bench.kill(signal)).toMatchObject({ signal });
    await until(() => !servers.some(isRunning));
    if (signal === 'SIGINT') expect(readdirSync(cluster.dir)).toEqual([]);
  }),
);

test('an object larger than the working set is refused', () =>
  withCluster({ master: false }, async (cluster) => {
    const { code, stderr } = await cluster.cli([
      'bench',
      '--working-set',
      '1MiB',
      '--sizes',
      '2MiB',
    ]);
    expect(code).toBe(1);
    expect(stderr).toMatch(/2 MiB.*--working-set/);
  }));
