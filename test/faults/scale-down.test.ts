import { MiB } from '../../packages/runtime/sizes';
import { expectFailure, expectIntact, fillPool, Load, stateOf, TRANSPORTS } from '../testing';
import { until, usedBytes, withCluster } from '../testing';

test.each(TRANSPORTS)(
  'over %s, sole copies under load survive a drain, a SIGTERM and a lending client that closes',
  (transport) =>
    withCluster({ providers: 0 }, async (cluster) => {
      const [lender, operator] = await Promise.all([
        cluster.connect({ segment: '64MiB', name: 'lender' }),
        cluster.connect(),
      ]);
      const [load, first] = await Promise.all([
        Load.start(cluster, { transports: [transport] }, { copies: 1 }),
        cluster.addProvider(),
      ]);
      const expectHolder = async (name: string) =>
        expect((await load.report()).holders.flat()).toContain(name);
      const adding = cluster.addProvider();
      await expectHolder('lender');
      await lender.close();
      await load.untilRepaired('lender');

      const second = await adding;
      await expectHolder(first.name);
      await operator.drain(first.name);
      await load.until(({ status }) => stateOf(status, first.name) === 'drained');
      await first.restart();
      await load.untilRepaired(first.name);

      await expectHolder(second.name);
      expect(await second.kill('SIGTERM')).toEqual({ code: 0, signal: null });
      await load.untilRepaired(second.name);
      await load.finish();
    }),
);

test('a drain with no room elsewhere says so and loses nothing, and succeeds once there is room', () =>
  withCluster({ providers: 2, memory: '16MiB' }, async (cluster) => {
    const store = await cluster.connect();
    const { name } = cluster.providers[0];
    const fillers = await fillPool(store, MiB);
    await Promise.all(fillers.splice(0, 6).map(({ key }) => store.del(key)));

    await expectFailure(store.drain(name), 'FULL', /add providers/);
    expect(stateOf(await store.status(), name)).toBe('alive');
    await expectIntact(store, fillers);
    await until(async () => (await usedBytes(store)) === fillers.length * MiB);

    await Promise.all(fillers.splice(12).map(({ key }) => store.del(key)));
    await store.drain(name);
    await cluster.providers[0].kill();
    await expectIntact(store, fillers);
  }));
