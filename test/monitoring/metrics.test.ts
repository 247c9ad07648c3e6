// What Prometheus gets from real servers, for what real clients did.
import { spawnSync } from 'node:child_process';
import { expectFailure, payload, python, until, withCluster, type Cluster } from '../testing';
import { getPage, HTTP, httpUrl, scrape } from '../testing/http';

const served = (body: (cluster: Cluster, url: string) => Promise<void>) => () =>
  withCluster({ master: { flags: HTTP } }, async (cluster) =>
    body(cluster, await httpUrl(cluster.master.child)),
  );

const ended = (operation: string, outcome = 'OK') =>
  `torte_client_operations_total{operation="${operation}",outcome="${outcome}"}`;

/** Of two puts and one that conflicts, a get and a miss, an exists, a stat and a del, over TCP. */
const EXPECTED = {
  [ended('put')]: 2,
  [ended('put', 'CONFLICT')]: 1,
  [ended('get')]: 1,
  [ended('get', 'NOT_FOUND')]: 1,
  [ended('exists')]: 1,
  [ended('stat')]: 1,
  [ended('del')]: 1,
  [ended('other')]: 0,
  'torte_client_operation_duration_seconds_count{operation="put"}': 3,
  'torte_client_operation_duration_seconds_bucket{operation="put",le="0.000016"}': 0,
  'torte_client_operation_duration_seconds_bucket{operation="put",le="33.554432"}': 3,
  'torte_client_bytes_total{operation="put"}': 3000,
  'torte_client_bytes_total{operation="get"}': 1000,
  'torte_transport_bytes_total{member="client",transport="tcp"}': 4005,
  'torte_master_operations_total{operation="commit"}': 3,
  'torte_master_failures_total{code="CONFLICT"}': 1,
  'torte_cache_hits_total{tier="dram"}': 1,
  torte_cache_misses_total: 1,
  torte_objects: 1,
};

test(
  'the TypeScript client reports what it did when it closes',
  served(async (cluster, url) => {
    const store = await cluster.connect({ transports: ['tcp'] });
    await store.put('a', payload(1, 1000));
    await store.putStream('b', [payload(2, 2000)]);
    await expectFailure(store.put('a', payload(3, 5), { ifVersion: 1 }), 'CONFLICT');
    await store.get('a');
    await store.waitTask(store.asyncGet('missing', Buffer.alloc(8)));
    await store.exists(['a', 'b']);
    await store.stat('a');
    await store.del('b');
    await store.close();
    expect(await scrape(url)).toMatchObject(EXPECTED);
  }),
);

const PYTHON = `
import sys, torte
with torte.connect(sys.argv[1], transports=["tcp"]) as store:
    store.batch_put(["a", "b"], [bytes(1000), bytes(2000)])
    try:
        store.put("a", bytes(5), if_version=1)
    except torte.TorteError:
        pass
    store.get("a")
    store.get("missing")
    store.exists(["a", "b"])
    store.stat("a")
    store.delete("b")
`;

test(
  'the Python client reports the same',
  served(async (cluster, url) => {
    const { command, env } = python();
    const run = spawnSync(command, ['-c', PYTHON, cluster.address], { env, encoding: 'utf8' });
    expect(run).toMatchObject({ status: 0, stderr: '' });
    await until(async () => (await scrape(url))[ended('del')]);
    expect(await scrape(url)).toMatchObject(EXPECTED);
  }),
);

test(
  'a command that exits at once is counted',
  served(async (cluster, url) => {
    await cluster.cli(['put', 'k', '-'], { input: 'hello' });
    await cluster.cli(['get', 'k']);
    await cluster.cli(['get', 'missing']);
    expect(await scrape(url)).toMatchObject({
      [ended('put')]: 1,
      [ended('get')]: 1,
      [ended('get', 'NOT_FOUND')]: 1,
      'torte_client_bytes_total{operation="put"}': 5,
      'torte_client_bytes_total{operation="get"}': 5,
    });
  }),
);

test(
  'a client that stays reports as it goes, and nothing twice when it reconnects',
  served(async (cluster, url) => {
    const proxy = await cluster.proxy(cluster.address);
    const store = await cluster.connect({ master: proxy.address, transports: ['tcp'] });
    await store.put('a', payload(1, 100));
    await until(async () => (await scrape(url))[ended('put')]);
    proxy.cut();
    await store.put('b', payload(2, 100));
    await store.close();
    expect(await scrape(url)).toMatchObject({
      [ended('put')]: 2,
      'torte_transport_bytes_total{member="client",transport="tcp"}': 200,
    });
  }),
);

test(
  'promtool accepts both pages, and a hostile name stays one label',
  served(async (cluster, url) => {
    const name = 'a"} 1\ntorte_objects 9 \\ <b>é';
    const label = String.raw`provider="a\"} 1\ntorte_objects 9 \\ <b>é"`;
    const provider = await cluster.addProvider({ name, memory: '32MiB', flags: HTTP });
    const providerUrl = await httpUrl(provider.child);
    await (await cluster.connect()).put('k', payload(1, 65_536), { dramReplicas: 2 });

    for (const each of [url, providerUrl]) {
      const { body, headers } = await getPage(`${each}/metrics`);
      expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
      const check = spawnSync('promtool', ['check', 'metrics'], { input: body, encoding: 'utf8' });
      expect(check).toMatchObject({ status: 0, stderr: '' });
      expect(body).toMatch(/^process_resident_memory_bytes \d+$/m);
    }
    const ofMaster = await scrape(url);
    expect(ofMaster).toMatchObject({
      torte_objects: 1,
      'torte_providers{state="alive"}': 2,
      [`torte_capacity_bytes{${label},tier="dram"}`]: 32 * 2 ** 20,
      [`torte_used_bytes{${label},tier="dram"}`]: 65_536,
    });
    expect(ofMaster[`torte_fragmented_bytes{${label},tier="dram"}`]).toBeGreaterThan(0);
    expect(await scrape(providerUrl)).toMatchObject({
      [`torte_provider_info{${label},zone=""}`]: 1,
      torte_provider_connected: 1,
      'torte_provider_segment_bytes{tier="dram"}': 32 * 2 ** 20,
    });
  }),
);

test('a flush is counted by its provider, and a lost provider shows as a backlog', () =>
  withCluster({ master: false }, async (cluster) => {
    const master = await cluster.addMaster({
      flags: [...HTTP, '--backing', `${cluster.dir}/backing`, '--repair-after', '1s'],
    });
    const first = await cluster.addProvider({ flags: HTTP });
    const store = await cluster.connect();
    await store.put('flushed', payload(1, 100), { flush: 'eager' });
    const firstUrl = await httpUrl(first.child);
    await until(
      async () => (await scrape(firstUrl))['torte_provider_flushes_total{outcome="landed"}'],
    );

    const second = await cluster.addProvider();
    await store.put('twice', payload(2, 100), { dramReplicas: 2 });
    await second.kill();
    const url = await httpUrl(master.child);
    await until(async () => (await scrape(url))['torte_providers{state="lost"}']);
    expect(await scrape(url)).toMatchObject({
      'torte_provider_state{provider="provider-2",zone="",state="lost"}': 1,
      torte_objects_under_replicated: 1,
    });
  }));
