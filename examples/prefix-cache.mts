// A KV prefix cache: prompts that begin alike share the pages computed for that beginning, across
// every process of the cluster. prefix_cache.py uses the same keys, and so shares these pages.
//
//   npx tsx examples/prefix-cache.mts

import { createHash } from 'node:crypto';
import { connect, key } from 'torte';

const MODEL = 'toy-model';
const PAGE_TOKENS = 4;
const PAGE_BYTES = 64 * 1024;
const TTL_MS = 10 * 60_000;

const SYSTEM = 'You are a patient baker . Answer briefly , and give weights in grams please .';
const PROMPTS = [
  `${SYSTEM} How long does a Sacher torte bake ?`,
  `${SYSTEM} How long does a sponge cake keep ?`,
  `${SYSTEM} How long does a Sacher torte bake ?`,
];

/**
 * A page depends on every token before it, so its key hashes the previous page's hash with its own
 * tokens. A last page that is not full is not cached.
 */
function pageKeys(tokens: string[]): string[] {
  const keys = [];
  let hash = '';
  for (let end = PAGE_TOKENS; end <= tokens.length; end += PAGE_TOKENS) {
    const text = [hash, ...tokens.slice(end - PAGE_TOKENS, end)].join(' ');
    hash = createHash('sha256').update(text).digest('hex');
    keys.push(key('examples', 'kv', MODEL, hash));
  }
  return keys;
}

/** Stands in for the model's prefill, which is the work that the cache saves. */
function compute(pageKey: string, page: Buffer): void {
  page.fill(pageKey);
}

const store = await connect();

async function prefill(prompt: string): Promise<void> {
  const keys = pageKeys(prompt.split(' '));
  const pages = keys.map(() => store.alloc(PAGE_BYTES));

  // Gets that start together share one message to the Master. A miss gives null.
  const found = await Promise.all(keys.map((name, i) => store.getInto(name, pages[i])));
  const hits = found.includes(null) ? found.indexOf(null) : keys.length;

  const puts = [];
  for (let i = hits; i < keys.length; i++) {
    compute(keys[i], pages[i]);
    puts.push(store.put(keys[i], pages[i], { ttlMs: TTL_MS }));
  }
  await Promise.all(puts);

  const digest = createHash('sha256').update(Buffer.concat(pages)).digest('hex');
  console.log(`${hits} pages reused, ${keys.length - hits} computed, KV ${digest.slice(0, 12)}`);
}

for (const prompt of PROMPTS) await prefill(prompt);
await store.close();
