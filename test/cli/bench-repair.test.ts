import { readdirSync } from 'node:fs';
import { withCluster } from '../testing';

test('the benchmark measures repair and drain beside get, and leaves nothing behind', () =>
  withCluster({ master: false }, async (cluster) => {
    const env = { TORTE_MASTER: undefined, TMPDIR: cluster.dir };
    const args = ['bench', 'repair', '--working-set', '4MiB', '--json'];
    const { code, stdout } = await cluster.cli(args, { env });
    expect(code).toBe(0);
    const report = JSON.parse(stdout) as Record<string, number>;
    for (const kind of ['get', 'repair', 'drain']) {
      expect(report[`${kind}GbPerSecond`]).toBeGreaterThan(0);
    }
    expect(readdirSync(cluster.dir)).toEqual([]);
  }));
