// Each example, run by the command that examples/README.md gives for it.

import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { Child, python, ROOT, sharedCluster, withCluster, type Cluster } from '../testing';
import { snippetUnder } from './testing/snippets';

const PROGRAMS = [
  'checkpoint.mts',
  'layered_pages.c',
  'prefix-cache.mts',
  'prefix_cache.py',
  'task-polling.mts',
];
const README = readFileSync(join(ROOT, 'examples/README.md'), 'utf8');
const withSharedCluster = sharedCluster({ providers: 2 });

function commandFor(file: string): string {
  if (file.endsWith('.c')) return snippetUnder('docs/c.md', 'Building a program').code;
  return `exec ${new RegExp(`\`([^\`]+ examples/${file})\``).exec(README)![1]}`;
}

async function runExample(cluster: Cluster, file: string): Promise<string[]> {
  const env: NodeJS.ProcessEnv = { TORTE_MASTER: cluster.address };
  if (file.endsWith('.py')) {
    const found = python();
    env.PYTHONPATH = found.env.PYTHONPATH;
    env.PATH = dirname(found.command) + delimiter + process.env.PATH;
  }
  const child = new Child(file, ['-ec', commandFor(file)], { interpreter: 'sh', cwd: ROOT, env });
  cluster.onStop(() => child.kill('SIGTERM'));
  expect({ ...(await child.exited), stderr: child.stderr }).toMatchObject({ code: 0, stderr: '' });
  return child.stdout.toString().trimEnd().split('\n');
}

test('every example is tested here', () => {
  const files = readdirSync(join(ROOT, 'examples')).filter((name) =>
    /\.(m?[jt]s|py|c)$/.test(name),
  );
  expect(files.sort()).toEqual(PROGRAMS);
});

test('task polling sees its tasks wait and then end, and a missing page fail', () =>
  withSharedCluster(async (cluster) => {
    const lines = await runExample(cluster, 'task-polling.mts');

    const all = (state: string) => `  ${Array(8).fill(state).join(' ')}`;
    expect(lines[1]).toBe(all('WAITING'));
    expect(lines[lines.indexOf('getting 9 pages') - 1]).toBe(all('COMPLETE'));
    expect(lines.slice(-10)).toEqual([
      `${all('COMPLETE')} FAILED`,
      ...Array.from({ length: 8 }, (_, page) => `page ${page}: 1048576 bytes, equal: true`),
      'page 8: NOT_FOUND',
    ]);
  }));

test.each([
  ['prefix-cache.mts', 'prefix_cache.py'],
  ['prefix_cache.py', 'prefix-cache.mts'],
])('%s computes only what no earlier prompt shares, and %s reuses it all', (first, second) =>
  withSharedCluster(async (cluster) => {
    const store = await cluster.connect();
    for await (const { key } of store.list({ prefix: 'examples/kv/' })) await store.del(key);

    const cold = await runExample(cluster, first);
    const [sacher, sponge] = cold.map((line) => line.split(' ').at(-1));
    expect(sacher).not.toBe(sponge);
    expect(cold).toEqual([
      `0 pages reused, 6 computed, KV ${sacher}`,
      `5 pages reused, 1 computed, KV ${sponge}`,
      `6 pages reused, 0 computed, KV ${sacher}`,
    ]);
    expect(await runExample(cluster, second)).toEqual(
      [sacher, sponge, sacher].map((digest) => `6 pages reused, 0 computed, KV ${digest}`),
    );
  }),
);

test('the C example compiles without a warning, and loads the pages that it stored', () =>
  withSharedCluster(async (cluster) => {
    const pages = (verb: string) =>
      [0, 1, 2, 3].map((page) => `page ${page}: ${verb} 131072 bytes`);
    expect(await runExample(cluster, 'layered_pages.c')).toEqual([
      ...pages('stored'),
      ...pages('loaded'),
      'page 4: missing',
      '32 of 32 layers are equal',
    ]);

    const layers = Array.from({ length: 32 }, (_, layer) => Buffer.alloc(4096, 1 + layer * 4 + 2));
    const store = await cluster.connect();
    expect((await store.get('examples/layered/2'))?.data.equals(Buffer.concat(layers))).toBe(true);
  }));

test('the checkpoint resumes on a new cluster that has only the backing store', () =>
  withCluster({ master: false }, async ({ dir }) => {
    const options = { master: { flags: ['--backing', dir] } };
    // Stopping a cluster kills its servers and deletes their directories.
    const run = () => withCluster(options, (cluster) => runExample(cluster, 'checkpoint.mts'));
    const saved = (step: number) => expect.stringMatching(`^saved step ${step}, weights \\w{12}$`);

    const before = await run();
    expect(before).toEqual(['no checkpoint: starting afresh', ...[10, 20, 30].map(saved)]);
    const resumed = before[3].replace('saved', 'resumed at');
    expect(await run()).toEqual([resumed, ...[40, 50, 60].map(saved)]);
  }));
