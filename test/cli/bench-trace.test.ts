import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { withCluster } from '../testing';
import { saveTokens } from '../testing/secured';

const CLI = join(__dirname, '../../dist/packages/cli/main.js');

it('counts hits up to the first miss, in a real pool that evicts', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'torte-trace-'));
  const flood = Array.from({ length: 20 }, (_, at) => [100 + 2 * at, 101 + 2 * at]);
  const requests = [[1, 2, 3], [1, 2, 4, 3], ...flood, [1, 2]];
  const file = join(dir, 'trace.jsonl');
  writeFileSync(file, requests.map((ids) => JSON.stringify({ hash_ids: ids })).join('\n'));
  try {
    const args = [CLI, 'bench', 'trace', file, '--capacity', '16', '--evict', 'lru', '--json'];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    expect(JSON.parse(stdout)).toMatchObject({ capacity: 16, references: 49, hits: 2, reads: 3 });
  } finally {
    rmSync(dir, { recursive: true });
  }
}, 30_000);

it('presents its token to the cluster that --master names', () =>
  withCluster({ master: false }, async (cluster) => {
    const flags = ['--token-file', saveTokens(join(cluster.dir, 'tokens'), ['s3cret'])];
    const { address } = await cluster.addMaster({ flags });
    await cluster.addProvider({ flags });
    const file = join(cluster.dir, 'trace.jsonl');
    writeFileSync(file, '{"hash_ids": [1, 2]}\n{"hash_ids": [1, 3]}\n');
    const replay = ['bench', 'trace', file, '--json', '--master', address];
    const { code, stdout, stderr } = await cluster.cli([...replay, ...flags]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toMatchObject({ references: 4, hits: 1, writes: 3 });
  }));
