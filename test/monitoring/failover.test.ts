import { freeAddress, payload, until, withCluster } from '../testing';
import { startEtcd } from '../testing/third-party/etcd';
import { HTTP, httpUrl, probe, scrape } from '../testing/http';

const PUTS = 'torte_client_operations_total{operation="put",outcome="OK"}';

test('only the leader has the gauges, and counters outlast its term', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const flags = [...HTTP, '--etcd', etcd.urls, '--election-lease', '4s'];
    const masters = [await cluster.addMaster({ flags }), await cluster.addMaster({ flags })];
    const [first, second] = await Promise.all(masters.map(({ child }) => httpUrl(child)));
    await cluster.addProvider();
    const store = await cluster.connect();
    await store.put('a', payload(1, 100));
    await until(async () => (await scrape(first))[PUTS]);
    await until(async () => (await scrape(second)).torte_ready);

    expect(await probe(`${first}/leaderz`)).toBe('200 leading');
    expect(await probe(`${second}/leaderz`)).toBe('503 standby');
    expect(await probe(`${second}/readyz`)).toBe('200 standby');
    expect(await scrape(first)).toMatchObject({ torte_master_leader: 1, torte_objects: 1 });
    const ofStandby = await scrape(second);
    expect(ofStandby).toMatchObject({ torte_master_leader: 0, torte_ready: 1, [PUTS]: 0 });
    expect(ofStandby).not.toHaveProperty('torte_objects');

    await masters[0].freeze();
    await until(async () => (await probe(`${second}/leaderz`)) === '200 leading');
    masters[0].resume();
    await until(async () => (await probe(`${first}/readyz`)) === '200 standby');
    await store.put('b', payload(2, 100));
    await store.close();
    const ofDeposed = await scrape(first);
    expect(ofDeposed).toMatchObject({ torte_master_terms_total: 1, [PUTS]: 1 });
    expect(ofDeposed).not.toHaveProperty('torte_objects');
    expect(await scrape(second)).toMatchObject({ torte_objects: 2, [PUTS]: 1 });

    await etcd.members[0].kill();
    for (const url of [first, second]) {
      await until(async () => (await probe(`${url}/readyz`)) === '503 behind');
      expect(await probe(`${url}/healthz`)).toBe('200 ok');
    }
  }));

test('a Master that waits for etcd is healthy and not ready', () =>
  withCluster({ master: false }, async (cluster) => {
    const flags = ['--listen', '127.0.0.1:0', '--etcd', `http://${await freeAddress()}`];
    const url = await httpUrl(cluster.spawnCli(['master', '--dir', 'state', ...flags, ...HTTP]));
    expect(await probe(`${url}/healthz`)).toBe('200 ok');
    expect(await probe(`${url}/readyz`)).toBe('503 starting');
    expect(await scrape(url)).toMatchObject({ torte_ready: 0, torte_master_leader: 0 });
  }));
