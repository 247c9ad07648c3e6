import { Load, Network, stateOf, withCluster } from '../testing';

test('a partition fails no get or put, whether or not the Master can see it', () =>
  withCluster({ master: false, lease: '2s' }, async (cluster) => {
    const network = new Network(cluster);
    const [control, client, ...hosts] = Array.from({ length: 5 }, () => network.addHost());
    await cluster.addMaster({ ...control, flags: ['--insecure', '--repair-after', '300ms'] });
    const start = ({ ip, prefix }: typeof client) =>
      cluster.addProvider({ ip, prefix, name: ip, flags: ['--insecure', '--host', ip] });
    await Promise.all(hosts.map(start));
    const load = await Load.start(cluster, { host: client.ip }, { prefix: client.prefix });
    const busiest = async () => {
      const { name } = await load.busiest(cluster);
      return hosts.find(({ ip }) => ip === name)!;
    };

    const isolated = await busiest();
    isolated.unplug();
    await load.untilRepaired(isolated.ip);
    isolated.plugIn();
    await load.until(({ status }) => stateOf(status, isolated.ip) === 'alive');
    await load.untilRepaired();

    client.cutFrom(await busiest());
    await load.goOn();
    await load.finish();
  }));
