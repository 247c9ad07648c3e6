// One host's variables and config file, read by commands to which the same names mean different things.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sharedCluster } from '../testing';

const NAMESPACE = 'tcp://127.0.0.1:1/nqn.2025-01.org.example:pool';
const inCluster = sharedCluster({ providers: 1 });

test('a host that is set up as a provider can put', () =>
  inCluster(async (cluster) => {
    writeFileSync(join(cluster.dir, 'provider.yaml'), `nvmeof: ['${NAMESPACE}']\n`);
    const store = await cluster.connect();
    for (const [key, env] of Object.entries({
      variable: { TORTE_NVMEOF: NAMESPACE, TORTE_FLUSH: 'true' },
      file: { TORTE_CONFIG: 'provider.yaml' },
    })) {
      const result = await cluster.cli(['put', key, '-'], { env, input: 'hello' });
      expect(result).toMatchObject({ code: 0, stderr: '' });
      expect((await store.get(key))?.data.toString()).toBe('hello');
    }
  }));

test('a host that is set up for puts can run a provider, and its puts use the count', () =>
  inCluster(async (cluster) => {
    const env = { TORTE_NVMEOF: '1', TORTE_TRANSPORT: 'tcp,nvmeof' };
    const disk = `${join(cluster.dir, 'ssd')}:32MiB`;
    const provider = cluster.spawnCli(['provider', '--disk', disk], { env });
    expect(await provider.nextLine()).toMatch(/^ready /);
    const result = await cluster.cli(['put', 'on-ssd', '-'], { env, input: 'hello' });
    expect(result).toMatchObject({ code: 0, stderr: '' });
    const { stdout } = await cluster.cli(['stat', 'on-ssd', '--json']);
    expect(JSON.parse(stdout)).toMatchObject({ nvmeofReplicated: 1 });
  }));

test('a value that no command takes is refused with what each would take', () =>
  inCluster(async (cluster) => {
    const env = { TORTE_NVMEOF: 'two' };
    const { code, stderr } = await cluster.cli(['put', 'k', '-'], { env, input: '' });
    expect(code).toBe(2);
    expect(stderr).toMatch(/TORTE_NVMEOF: "two" is not a whole number.*"torte provider".*tcp:/);
  }));
