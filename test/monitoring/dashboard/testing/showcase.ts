// A small cluster with something to show: both tiers, two transports, and a load that swells and ebbs.
// Its hosts and zones are labels, since all of it runs on one machine.

import { setTimeout as sleep } from 'node:timers/promises';
import { freeAddress, type Cluster, type Store } from '../../../testing';

export const CHECKPOINT = 'checkpoints/step-4200/rank-0';
const MiB = 2 ** 20;
const PAGES = 400;
const PAGE = Buffer.alloc(MiB / 2, 1);
const TURN_MS = 20;

export async function startShowcase(
  cluster: Cluster,
): Promise<{ url: string; stop(): Promise<void> }> {
  const http = await freeAddress();
  await cluster.addMaster({
    flags: ['--http', http, '--backing', `file://${cluster.dir}/backing`],
  });
  for (const [n, zone] of ['rack-a', 'rack-a', 'rack-b', 'rack-b'].entries()) {
    const disk = n % 2 === 0 ? ['--disk', `${cluster.dir}/ssd-${n}:512MiB`] : [];
    const flags = ['--host', `node-${n + 1}`, '--zone', zone, ...disk];
    await cluster.addProvider({ name: `provider-${n + 1}`, memory: '256MiB', flags });
  }
  const near = await cluster.connect({ transports: ['shm', 'tcp'] });
  const far = await cluster.connect({ transports: ['tcp'] });
  await far.put(CHECKPOINT, Buffer.alloc(96 * MiB, 2), { dramReplicas: 2, flush: 'eager' });
  for (let page = 0; page < PAGES; page++) await put(near, page);
  let running = true;
  const loads = [load(near, 41_000, () => running), load(far, 27_000, () => running)];
  const stop = async () => {
    running = false;
    await Promise.all(loads);
  };
  return { url: `http://${http}/`, stop };
}

function put(store: Store, page: number): Promise<unknown> {
  const copies = page % 5 === 0 ? { dramReplicas: 0, nvmeofReplicas: 2 } : { dramReplicas: 2 };
  return store.put(`kv/${page}`, PAGE, { ...copies, flush: page % 20 === 1 ? 'lazy' : 'none' });
}

async function load(store: Store, periodMs: number, isRunning: () => boolean): Promise<void> {
  const pick = (count: number) => Math.floor(Math.random() * count);
  // One get in eleven misses.
  const one = () =>
    pick(6) === 0 ? put(store, pick(PAGES)) : store.get(`kv/${pick(PAGES * 1.1)}`);
  while (isRunning()) {
    const length = 4 + 2 * Math.sin((2 * Math.PI * performance.now()) / periodMs) + Math.random();
    await Promise.allSettled([sleep(TURN_MS), ...Array.from({ length }, one)]);
  }
}
