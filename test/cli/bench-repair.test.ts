import { readdirSync } from 'node:fs';
import { withCluster } from '../testing';

test('the benchmark measures repair and drain beside get, and leaves nothing behind', () =>
  withCluster({ master: false }, async (cluster) => {
    // These are for the host's other commands: the scenario starts a cluster of its own.
    const env = { TORTE_MASTER: '127.0.0.1:1', TORTE_TRANSPORT: 'shm', TMPDIR: cluster.dir };
    const args = ['bench', 'repair', '--working-set', '4MiB', '--json'];
    const { code, stdout } = await cluster.cli(args, { env });
    expect(code).toBe(0);
    const report = JSON.parse(stdout) as Record<string, number>;
    for (const kind of ['get', 'repair', 'drain']) {
      expect(report[`${kind}GbPerSecond`]).toBeGreaterThan(0);
    }
    expect(readdirSync(cluster.dir)).toEqual([]);
  }));
