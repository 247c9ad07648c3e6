// `torte ls`: lists objects. It prints each as it arrives, so a listing of any length takes bounded
// memory.
import { pipeline } from 'node:stream/promises';
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { showName, toJson } from '../terminal/text';
import { withStore } from '../client/with-store';

type Entries = AsyncIterable<{ key: string; version: number; size: number }>;

export async function run({ operands: [prefix], settings }: Invocation<'ls'>): Promise<void> {
  const format = settings.json ? asJsonArray : asLines;
  await withStore(settings, (store) =>
    pipeline(format(store.list({ prefix })), process.stdout, { end: false }),
  );
}

async function* asLines(entries: Entries): AsyncGenerator<string> {
  for await (const { key, version, size } of entries) {
    yield `${formatSize(size).padStart(10)}  ${version}  ${showName(key)}\n`;
  }
}

async function* asJsonArray(entries: Entries): AsyncGenerator<string> {
  let count = 0;
  for await (const entry of entries) yield `${count++ ? ',' : '['}\n${toJson(entry)}`;
  yield count ? '\n]\n' : '[]\n';
}
