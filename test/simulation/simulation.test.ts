import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { SimulatedCluster } from './cluster';
import { drawShape, type Shape } from './shape';
import { simulate } from './simulation';
import { World } from './world';

async function command(...args: string[]): Promise<string> {
  const script = join(__dirname, '../../scripts/simulate.js');
  try {
    return (await promisify(execFile)(process.execPath, [script, ...args])).stdout;
  } catch (error) {
    const { stdout, stderr } = error as { stdout: string; stderr: string };
    return stdout + stderr;
  }
}

test('120 seeds keep every guarantee, and reach the rare paths', async () => {
  const report = await command('--seeds', '120', '--jobs', '2');
  expect(report).toMatch(/^120 seeds, .* 0 violations/m);
  for (const path of [
    'a Master took over a running cluster',
    'cut a torn tail off the journal',
    'a fence stopped a write',
    'a revoked change reached the backing store',
    'a get used a cached plan',
    'exists asked for plans',
    'a put used space granted ahead',
    'a key was evicted',
    'a typescript client ran a batch',
    'a native client ran a batch',
    'the core was given memory for a value',
    'fault: close a client',
    'put failed: FULL',
    'fault: break a path',
    'an operation was judged while a fault lasted',
    'a cache missed a key that was out of reach',
  ])
    expect(report).toContain(path);
});

test('a seed gives the same history in any process, whatever ran before it', async () => {
  const historyOf = async (seed: number): Promise<string> => {
    const lines: string[] = [];
    await simulate(seed, { print: (line) => lines.push(line), messages: true });
    return lines.join('\n');
  };
  const histories: string[] = [];
  for (const seed of [1, 2, 3, 4, 4, 3, 2, 1]) histories.push(await historyOf(seed));
  expect(histories.slice(4).reverse()).toEqual(histories.slice(0, 4));
  expect(new Set(histories).size).toBe(4);
  expect(await command('--seed', '2', '--messages')).toContain(histories[1]);
});

test('a count that is no number is refused', async () => {
  expect(await command('--seeds', 'many')).toContain('Give a whole number');
});

test('a reader of a version that a power cut undid is not told that it is corrupt', async () => {
  let undone = 0;
  for (let seed = 1; seed <= 6; seed++) {
    const world = new World(seed);
    const drawn = drawShape(world.random);
    const shape: Shape = {
      ...drawn,
      settings: { ...drawn.settings, leaseMs: 4000, backingUrl: '', readThrough: false },
      providers: [{ dramBytes: MiB, ssdBytes: 0, kept: false }],
      ...{ masters: 1, clients: 2, keys: 2, largestBytes: 16 * KiB, flushModes: ['none'] },
      ...{ sharesHosts: false, usesTtl: false, steady: true, latencyMs: 0.2, stallMs: 2000 },
    };
    const cluster = new SimulatedCluster(world, shape);
    const { masters, clients, network } = cluster;
    await world.run(async () => {
      await cluster.start();
      await clients[0].put('key0');
      network.cut('client1', 'provider0', 1500);
      const read = clients[1].get('key0');
      await world.sleep(1);
      masters[0].crash(true);
      masters[0].start();
      await world.sleep(1000);
      for (let n = 0; n < 3; n++) await clients[0].put('key1');
      await read;
    });
    expect(world.violation).toBeUndefined();
    undone += world.paths['a plan that a power cut undid met a reused block'] ?? 0;
  }
  expect(undone).toBeGreaterThan(0);
});
