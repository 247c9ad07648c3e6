// Space that a client was granted ahead comes back when it pauses, or when somebody else needs it.

import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, payload, sharedCluster, until, type Store } from '../testing';

const DATA = payload(1, MiB);
const POOL_MIB = 192;

/** Overwrites one key without a pause. Resolves, once it has spare grants, with what stops it. */
async function keepPutting(store: Store): Promise<() => Promise<void>> {
  const put = () => store.put('busy', DATA);
  // Each burst outruns the stock, which then doubles.
  for (let burst = 0; burst < 3; burst++) {
    await Promise.all(Array.from({ length: 8 }, (_, n) => store.put(`burst/${n}`, DATA)));
  }
  let stopped = false;
  const putting = (async () => {
    await Promise.all(Array.from({ length: 8 }, (_, n) => store.del(`burst/${n}`)));
    while (!stopped) await put();
  })();
  await until(async () => (await store.status()).objects === 1);
  return () => {
    stopped = true;
    return putting;
  };
}

const inCluster = sharedCluster({ memory: `${POOL_MIB}MiB`, lease: '60s' });

test('nearly the whole pool can be put while another client holds spare grants, and all of it after', () =>
  inCluster(async (cluster) => {
    const [busy, store] = [await cluster.connect(), await cluster.connect()];
    const whole = store.alloc(POOL_MIB * MiB);
    const stop = await keepPutting(busy);
    await store.put('large', whole.subarray(4 * MiB)).finally(stop);
    await Promise.all([store.del('busy'), store.del('large')]);
    await store.put('whole', whole);
    expect(await store.del('whole')).toBe(true);
  }));

test('a drain ends while a client goes on putting', () =>
  inCluster(async (cluster) => {
    const store = await cluster.connect();
    const other = await cluster.addProvider({ memory: '512MiB' });
    const stop = await keepPutting(store);
    await store.drain(other.name, { timeoutMs: 30_000 }).finally(stop);
    await other.kill();
    expectBytes((await store.get('busy'))?.data, DATA);
  }));
