// The Compose file's own commands, variables, secrets, volumes and health checks.

import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { GiB, parseSize } from '../../../packages/runtime/sizes';
import { expectBytes, Network, payload, until, withCluster, type Cluster } from '../../testing';
import { contain, IMAGE, outputOf, type Sandbox } from './testing/container';
import { DEPLOY, type Labels } from './testing/manifests';

interface Service {
  command: string[];
  environment: Labels;
  secrets: string[];
  volumes?: string[];
  healthcheck?: { test: string[] };
  mem_limit: string;
  stop_grace_period: string;
}

const { services, secrets } = parse(fs.readFileSync(join(DEPLOY, 'compose.yaml'), 'utf8'), {
  merge: true,
}) as { services: Record<string, Service>; secrets: Record<string, { file: string }> };
const PROVIDERS = ['provider-1', 'provider-2'];

function sandboxes(cluster: Cluster): Record<string, Sandbox> {
  const { dir } = cluster;
  execFileSync(join(DEPLOY, 'make-secrets'), [join(dir, 'secrets')], { stdio: 'pipe' });
  const network = new Network(cluster);
  const hosts = { source: join(dir, 'hosts'), target: '/etc/hosts' };
  const volume = (text: string) => {
    const [name, target] = text.split(':');
    const source = join(dir, name);
    fs.mkdirSync(source, { recursive: true });
    if (IMAGE.ownedDirectories.includes(target)) fs.chownSync(source, IMAGE.uid, IMAGE.uid);
    return { source, target };
  };
  const secret = (name: string) => ({
    source: join(dir, secrets[name].file),
    target: `/run/secrets/${name}`,
    readOnly: true,
  });
  const all = Object.entries(services).map(([name, service]) => {
    const host = network.addHost();
    fs.appendFileSync(hosts.source, `${host.ip} ${name}\n`);
    const mounts = [hosts, ...service.secrets.map(secret), ...(service.volumes ?? []).map(volume)];
    const env = { ...service.environment };
    if (env.TORTE_MEMORY) env.TORTE_MEMORY = '32MiB';
    if (env.TORTE_DISK) env.TORTE_DISK = env.TORTE_DISK.replace(/:.*/, ':32MiB');
    return [name, { name, host, env, mounts, uid: IMAGE.uid, gid: IMAGE.uid }];
  });
  return Object.fromEntries(all);
}

test.each(PROVIDERS)('the limits of %s cover its memory and its drain', (name) => {
  const { environment, mem_limit, stop_grace_period } = services[name];
  const seconds = (text: string) => Number(/^(\d+)s$/.exec(text)![1]);
  expect(parseSize(mem_limit)).toBeGreaterThanOrEqual(parseSize(environment.TORTE_MEMORY) + GiB);
  expect(seconds(stop_grace_period)).toBeGreaterThan(seconds(environment.TORTE_DRAIN_TIMEOUT) + 10);
});

test('the cluster becomes healthy, serves, and keeps what was flushed through down and up', () =>
  withCluster({ master: false }, async (cluster) => {
    const boxes = sandboxes(cluster);
    const run = (name: string, command: string[]) =>
      contain(cluster, boxes[name], [...IMAGE.entrypoint, ...command]);
    const start = async (name: string) => {
      const child = run(name, services[name].command);
      await child.nextLine();
      const [, ...check] = services[name].healthcheck!.test;
      await until(() => outputOf(contain(cluster, boxes[name], check)));
      return child;
    };
    const up = async () => [await start('master'), ...(await Promise.all(PROVIDERS.map(start)))];
    const data = payload(1, 1 << 20);

    const [master, ...providers] = await up();
    await outputOf(run('cli', ['put', 'key', '-', '--dram=2', '--flush=eager']), data);
    const exits = await Promise.all(providers.map((child) => child.stop('SIGTERM')));
    exits.push(await master.stop('SIGTERM'));
    expect(exits.map(({ code }) => code)).toEqual([0, 0, 0]);
    await up();
    expectBytes(await outputOf(run('cli', ['get', 'key'])), data);
  }));
