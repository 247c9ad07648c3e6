// Replicating, draining and stopping, as an operator does them.

import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, payload, until, withCluster } from '../testing';

const CLEAN_EXIT = { code: 0, signal: null };
const data = payload(1, 3 * MiB);

test('replicate and drain move an object, and a drain with nowhere to go loses nothing', () =>
  withCluster({ providers: 2, memory: '32MiB' }, async (cluster) => {
    const store = await cluster.connect();
    const states = async () =>
      Object.fromEntries((await store.status()).providers.map((p) => [p.name, p.state]));
    await store.put('k', data);
    expect(await cluster.cli(['replicate', 'k', '--dram', '2'])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/2 in DRAM, 0 on SSD/),
    });
    const [bare, missing, unknown, stuck, running] = await Promise.all([
      cluster.cli(['replicate', 'k']),
      cluster.cli(['replicate', 'absent', '--dram', '1']),
      cluster.cli(['drain', 'nobody']),
      cluster.cli(['drain', 'provider-1']),
      cluster.cli(['drain', 'provider-2', '--force']),
    ]);
    expect([bare, missing, unknown, stuck, running].map(({ code }) => code)).toEqual([
      2, 3, 1, 1, 1,
    ]);
    expect(stuck.stderr).toMatch(/cannot move the last .*nothing was lost/);
    expect(running.stderr).toMatch(/is running/);
    expect((await store.stat('k'))?.dramReplicated).toBe(2);
    expect(await states()).toEqual({ 'provider-1': 'alive', 'provider-2': 'alive' });

    await store.replicate('k', { dramReplicas: 1 });
    expect((await cluster.cli(['drain', 'provider-1'])).stdout).toMatch(/^drained provider-1/);
    expect((await store.stat('k'))?.providers).toEqual(['provider-2']);
    expect((await states())['provider-1']).toBe('drained');
    expectBytes((await store.get('k'))?.data, data);
    expect((await cluster.cli(['drain', 'provider-1', '--cancel'])).code).toBe(0);
    expect((await states())['provider-1']).toBe('alive');

    await cluster.providers[1].kill();
    await until(async () => (await states())['provider-2'] === 'quiet');
    expect((await cluster.cli(['drain', 'provider-2', '--force'])).stdout).toBe(
      'forgot provider-2: 1 object is lost ("k")\n',
    );
  }));

test('SIGTERM and closing a lender pass an object on, and the last holder reports its loss', () =>
  withCluster({ providers: 1, memory: '32MiB' }, async (cluster) => {
    const store = await cluster.connect();
    await store.put('k', data);
    const lender = await cluster.connect({ segment: '32MiB', name: 'lender' });
    expect(await cluster.providers[0].kill('SIGTERM')).toEqual(CLEAN_EXIT);
    expect((await store.stat('k'))?.providers).toEqual(['lender']);

    const last = await cluster.addProvider();
    expect(await lender.close()).toEqual({ lostObjects: 0, lostKeys: [] });
    expectBytes((await store.get('k'))?.data, data);

    expect(await last.kill('SIGTERM')).toEqual(CLEAN_EXIT);
    expect(last.child.stderr).toMatch(/1 object is lost \(\\"k\\"\)/);
    expect(await store.get('k')).toBeNull();

    const script = cluster.script(async (context) => {
      const alone = await context.torte.connect({ segment: '8MiB' });
      await alone.put('mine', Buffer.from('x'));
      context.say(await alone.close());
    }, null);
    expect(await script.hear()).toMatchObject({ lostObjects: 1, lostKeys: ['mine'] });
    expect(await script.exited).toEqual(CLEAN_EXIT);
    expect(script.stderr).toMatch(/TorteWarning: .*1 object is lost \("mine"\)/);
  }));

test('a drain that a reader holds up ends at its deadline, a second signal or the loss of the Master', () =>
  withCluster(
    { providers: [{ flags: ['--drain-timeout', '300ms'] }, {}, {}], memory: '64MiB' },
    async (cluster) => {
      const [timed, signaled, orphaned] = cluster.providers;
      const store = await cluster.connect();
      await store.put('k', payload(2, 40 * MiB), { dramReplicas: 3 });
      // A stream that nobody reads keeps the deleted version's blocks pinned.
      const stream = store.getStream('k').on('error', () => undefined);
      await new Promise((resolve) => stream.once('object', resolve));
      await (await cluster.connect()).del('k');

      for (const provider of [signaled, orphaned]) {
        void provider.kill('SIGTERM');
        await until(() => provider.child.stderr.includes('draining'));
      }
      expect(await timed.kill('SIGTERM')).toEqual(CLEAN_EXIT);
      expect(timed.child.stderr).toMatch(/ran out of its 300 ms/);
      expect(await signaled.kill('SIGTERM')).toEqual(CLEAN_EXIT);
      expect(signaled.child.stderr).toMatch(/cut short/);
      await cluster.master.kill();
      expect(await orphaned.child.exited).toEqual(CLEAN_EXIT);
      expect(orphaned.child.stderr).toMatch(/no Master is in reach/);
    },
  ));
