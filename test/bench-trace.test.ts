import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const CLI = join(__dirname, '../dist/packages/cli/main.js');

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
