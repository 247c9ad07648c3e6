import type { ClusterStatus } from 'torte';
import { freeAddress, until, withCluster } from '../testing';
import { HTTP, httpUrl, scrape } from '../testing/http';

test('status and the metrics name a provider that advertises a dead port, until it is mended', () =>
  withCluster({ master: { flags: HTTP }, providers: [{ name: 'good' }] }, async (cluster) => {
    const url = await httpUrl(cluster.master.child);
    const brokenSeries = async () =>
      Object.entries(await scrape(url))
        .filter(([series, value]) => series.startsWith('torte_provider_path_broken') && value)
        .map(([series]) => series);
    const dead = await freeAddress();
    const flags = ['--data-advertise', dead];
    // It is a witness against itself, so its name is in the cause too.
    const bad = await cluster.addProvider({ name: 'bad\u202e', flags });
    const store = await cluster.connect({ transports: ['shm'] });
    await until(async () =>
      (await store.status()).providers.some(({ problems }) => problems[0]?.cause.includes('bad')),
    );
    await store.close();

    const { stdout } = await cluster.cli(['status']);
    expect(stdout).toMatch(/^"bad\\u202e" .* alive, impaired +dram/m);
    expect(stdout).toMatch(/^good .* alive +dram/m);
    expect(stdout).toMatch(
      new RegExp(
        `^"bad.*" +providers +cause: from .*\n +remedy: make ${dead} .*--data-advertise`,
        'm',
      ),
    );
    expect(stdout).not.toContain('\u202e');

    const json = JSON.parse((await cluster.cli(['status', '--json'])).stdout) as ClusterStatus;
    const { state, problems } = json.providers.find(({ name }) => name === bad.name)!;
    expect(state).toBe('alive');
    expect(problems.find(({ path }) => path === 'providers')?.remedy).toContain(dead);
    expect(await brokenSeries()).toContain(
      `torte_provider_path_broken{provider="${bad.name}",path="providers"}`,
    );
    expect((await brokenSeries()).join()).not.toContain('good');

    await bad.kill('SIGTERM');
    await bad.start(['--data-advertise', bad.dataAddress]);
    await until(async () => (await brokenSeries()).length === 0);
    expect((await cluster.cli(['status'])).stdout).not.toMatch(/impaired/i);
  }));
