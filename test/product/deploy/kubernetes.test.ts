// The cluster that the manifests describe, through an operator's day. Only the sizes are patched.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, expectBytes, payload, until } from '../../testing';
import { Kubelet, type Pod } from './testing/kubelet';
import { NAME_LABEL, render } from './testing/manifests';
import { allows } from './testing/network-policy';
import { ALERTS, PANEL_QUERIES, unknownNames } from './testing/queries';

interface Status {
  providers: { name: string; host: string; state: string }[];
}

const env = [
  { name: 'TORTE_MEMORY', value: '64MiB' },
  { name: 'TORTE_DISK', value: '/var/lib/torte/ssd:64MiB' },
];
const SMALL = {
  apiVersion: 'apps/v1',
  kind: 'StatefulSet',
  metadata: { name: 'torte-provider' },
  spec: { template: { spec: { containers: [{ name: 'provider', env }] } } },
};
const DATA = payload(1, 3 << 20);

function deployment(components: string[]) {
  let cluster: Cluster;
  let kubelet: Kubelet;
  beforeAll(() => {
    cluster = new Cluster({ master: false });
    cluster.shared = true;
    kubelet = new Kubelet(cluster, render(['base', 'clients/base'], components, [SMALL]));
    return cluster.explain(() => kubelet.start());
  });
  afterAll(() => cluster.stop());
  const torte = (pod: string, line: string, input?: Buffer) =>
    kubelet.exec(kubelet.pod(pod), ['torte', ...line.split(' ')], input);
  return {
    step: (name: string, body: (kubelet: Kubelet) => Promise<void>) =>
      test(name, () => cluster.explain(() => body(kubelet))),
    client: (line: string, input?: Buffer) => torte('torte-client', line, input),
    admin: (line: string) => torte('torte-master-0', line),
  };
}

const leaderOf = (kubelet: Kubelet): Promise<Pod> =>
  until(() =>
    Promise.any(
      kubelet.named('torte-master').map((pod) => kubelet.fetch(pod, '/leaderz').then(() => pod)),
    ),
  );

const monitorToken = ({ secretsDir }: Kubelet) =>
  readFileSync(join(secretsDir, 'monitor/token'), 'utf8').trim();

describe('the base, flushing to a volume', () => {
  const { step, client, admin } = deployment(['components/backing-volume']);
  const providers = async () =>
    (JSON.parse(String(await client('status --json'))) as Status).providers;

  step('serves a client that has a token, and no other', async (kubelet) => {
    await client('put flushed - --dram 2 --nvmeof 3 --flush eager', DATA);
    expectBytes(await client('get flushed'), DATA);
    const bare = ['env', '-u', 'TORTE_TOKEN_FILE', 'torte', 'get', 'flushed'];
    await expect(kubelet.exec(kubelet.pod('torte-client'), bare)).rejects.toThrow('DENIED');
    await expect(client('drain torte-provider-0')).rejects.toThrow('DENIED');
    const names = (await providers()).map(({ name, host }) => `${name} on ${host}`);
    expect(names.sort()).toEqual([0, 1, 2].map((n) => `torte-provider-${n} on node-1`));
  });

  step('admits nobody to etcd or Redis without credentials', async (kubelet) => {
    const master = kubelet.pod('torte-master-0');
    const ping = await kubelet.exec(master, ['redis-cli', '-h', 'torte-redis', 'ping']);
    expect(String(ping)).toMatch(/NOAUTH/);
    const curl = (flags: string) =>
      kubelet.exec(
        master,
        `curl -sSf --cacert /etc/torte/etcd/ca.crt ${flags} https://torte-etcd-0.torte-etcd:2379/version`.split(
          / +/,
        ),
      );
    await expect(curl('')).rejects.toThrow(/exited with (35|55|56|16)/);
    expect(
      String(await curl('--cert /etc/torte/etcd/tls.crt --key /etc/torte/etcd/tls.key')),
    ).toContain('etcdserver');
  });

  step(
    'exposes the dashboard, and every metric that the alerts and Grafana name',
    async (kubelet) => {
      const [leader, token] = [await leaderOf(kubelet), monitorToken(kubelet)];
      expect(await kubelet.fetch(leader, '/', token)).toMatch(/<html/);
      await expect(kubelet.fetch(leader, '/metrics')).rejects.toThrow('401');
      const pods = [leader, kubelet.pod('torte-provider-0')];
      const text = (
        await Promise.all(pods.map((pod) => kubelet.fetch(pod, '/metrics', token)))
      ).join('');
      const queries = [...ALERTS.map(({ expr }) => expr), ...PANEL_QUERIES];
      expect(queries.flatMap((query) => unknownNames(query, text))).toEqual([]);
      expect(unknownNames('torte_objekts + torte_providers{state="asleep"}', text)).toHaveLength(2);
    },
  );

  step('loses nothing in a rolling restart of the providers', async (kubelet) => {
    await client('put in-memory - --dram 1', DATA);
    await client('put on-disk - --dram 0 --nvmeof 1', DATA);
    for (const pod of kubelet.named('torte-provider').reverse()) {
      expect(await kubelet.terminate(pod)).toEqual({ code: 0, signal: null });
      await kubelet.replace(pod);
    }
    expectBytes(await client('get in-memory'), DATA);
    expectBytes(await client('get on-disk'), DATA);
  });

  step('makes only connections that the network policy allows', async (kubelet) => {
    await client('replicate in-memory --dram 3');
    const seen = new Set<string>();
    for (const from of kubelet.pods) {
      for (const [to, port] of kubelet.connectionsFrom(from)) {
        const verdict = allows(kubelet.resources, from, to, port) ? 'allowed' : 'DENIED';
        seen.add(`${from.labels[NAME_LABEL]} > ${to.labels[NAME_LABEL]}:${port} ${verdict}`);
      }
    }
    expect([...seen].filter((line) => line.endsWith('DENIED'))).toEqual([]);
    expect([...seen]).toEqual(
      expect.arrayContaining([
        'torte-master > torte-etcd:2379 allowed',
        'torte-provider > torte-provider:7402 allowed',
        'torte-provider > torte-redis:6379 allowed',
      ]),
    );
  });

  step('goes on when the leading Master is killed, and takes it back', async (kubelet) => {
    const leader = await leaderOf(kubelet);
    await leader.process!.stop('SIGKILL');
    await client('put later - --flush eager', DATA);
    expectBytes(await client('get on-disk'), DATA);
    await kubelet.replace(leader);
    expect(await leaderOf(kubelet)).not.toBe(leader);
  });

  step('follows every etcd member and Master to a new address', async (kubelet) => {
    await client('put earlier -', DATA);
    for (const workload of ['torte-etcd', 'torte-master']) {
      for (const pod of kubelet.named(workload)) {
        await kubelet.terminate(pod);
        await kubelet.replace(pod);
      }
      await client('put later -', DATA);
    }
    expectBytes(await client('get earlier'), DATA);
  });

  step('scales down by the steps in the manual', async (kubelet) => {
    await client('del flushed');
    await client('replicate in-memory --dram 1');
    await admin('drain torte-provider-2');
    await kubelet.terminate(kubelet.pod('torte-provider-2'));
    expect(String(await admin('drain torte-provider-2 --force'))).toContain('nothing is lost');
    expect(await providers()).toMatchObject([{ state: 'alive' }, { state: 'alive' }]);
    expectBytes(await client('get on-disk'), DATA);
  });
});

describe('with TLS and shared memory', () => {
  const sides = ['tls', 'shm'].flatMap((name) => [`components/${name}`, `clients/${name}`]);
  const { step, client } = deployment([...sides, 'components/backing-volume']);

  step('flushes, and shares memory with a client that is another user', async () => {
    await client('put key - --dram 3 --flush eager --transport shm', DATA);
    expectBytes(await client('get key --transport shm'), DATA);
  });
});
