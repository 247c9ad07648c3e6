import { sharedCluster } from '../testing/cluster';

const withoutMaster = sharedCluster({ master: false });

test('doctor needs no Master, and tries the transports', () =>
  withoutMaster(async (cluster) => {
    const { code, stdout } = await cluster.cli(['doctor', '--json']);
    const report = JSON.parse(stdout) as { ok: boolean; findings: Record<string, string>[] };
    expect([code, report.ok]).toEqual([0, true]);
    expect(report.findings.slice(0, 3)).toMatchObject(
      ['local', 'shm', 'tcp'].map((check) => ({ check, state: 'ok' })),
    );
  }));

test('doctor fails, with the fix, when the engine does not load', () =>
  withoutMaster(async (cluster) => {
    const { code, stdout } = await cluster.cli(['doctor'], { env: { TORTE_ADDON: 'absent.node' } });
    expect(code).toBe(1);
    expect(stdout).toMatch(/^broken +engine .*cmake-js compile/);
    expect(stdout).toMatch(/ descriptors /);
  }));
