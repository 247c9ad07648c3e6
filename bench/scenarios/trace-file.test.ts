import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readTrace } from './trace-file';

const dir = mkdtempSync(join(tmpdir(), 'torte-trace-'));
afterAll(() => rmSync(dir, { recursive: true }));

function read(content: string | Buffer): Promise<number[][]> {
  writeFileSync(join(dir, 'trace'), content);
  return readTrace(join(dir, 'trace'));
}

const SAVED = '\ufeff{"hash_ids": [1, 2]}\r\n\r\n{"timestamp": 5, "hash_ids": [3]}\r\n';

it.each([
  ['UTF-8', Buffer.from(SAVED)],
  ['UTF-16LE', Buffer.from(SAVED, 'utf16le')],
  ['UTF-16BE', Buffer.from(SAVED, 'utf16le').swap16()],
])('reads %s with a byte-order mark, CRLF and blank lines', async (_, bytes) => {
  expect(await read(bytes)).toEqual([[1, 2], [3]]);
});

it.each(['{"hash_ids": [1', 'null', '{"hash_ids": 4}', '{"hash_ids": [1.5]}'])(
  'reports the number of the line %s',
  async (line) => {
    await expect(read(`{"hash_ids": [1]}\n\n${line}\n`)).rejects.toThrow('line 3:');
  },
);

it('refuses a trace that is empty or missing', async () => {
  await expect(read('\n')).rejects.toThrow('no blocks');
  await expect(readTrace(join(dir, 'absent'))).rejects.toThrow('cannot read');
});
