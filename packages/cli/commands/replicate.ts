// `torte replicate`: changes an object's replica counts or flush mode.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ObjectStat, Store } from '../../client';
import { TorteError } from '../../runtime/errors';
import { quoteKey } from '../../runtime/quoting';
import { SLOWEST_UPLOAD_BYTES_PER_MS } from '../../protocol/limits';
import type { Invocation } from '../settings/resolve';
import { ProgressBar } from '../terminal/progress-bar';
import { toJson } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';
import { withStore } from '../client/with-store';

type Settings = Invocation<'replicate'>['settings'];

const POLL_MS = 250;
/** Listing a large object's blocks costs the Master, so the pause is this many times the call. */
const PAUSE_PER_CALL = 20;

export async function run({ operands: [key], settings }: Invocation<'replicate'>): Promise<void> {
  const { dram: dramReplicas, nvmeof: nvmeofReplicas, flush, ifVersion } = settings;
  if (dramReplicas === undefined && nvmeofReplicas === undefined && flush === undefined) {
    throw new UsageError(
      'say how many replicas to keep, with --dram N, --nvmeof N or both, or give --flush MODE',
    );
  }
  const status = await withStore(settings, async (store) => {
    const options = { dramReplicas, nvmeofReplicas, flush, ifVersion, timeoutMs: Infinity };
    const id = store.asyncReplicate(key, options);
    const ended = new AbortController();
    const ending = store.waitTask(id).finally(() => ended.abort());
    try {
      await sleep(POLL_MS, undefined, { signal: ended.signal });
      // On the same client, a stat would wait its turn behind the replicate.
      await withStore(settings, (watcher) => follow(watcher, key, settings, ended.signal));
    } catch (error) {
      if (ended.signal.aborted) return ending;
      store.cancelTask(id);
      throw error;
    }
    return ending;
  });
  if (status.error) throw status.error;
  const { version, dramReplicated, nvmeofReplicated, flushed } = status;
  console.log(
    settings.json
      ? toJson({ version })
      : `replicated ${quoteKey(key)}: ${dramReplicated} in DRAM, ${nvmeofReplicated} on SSD, ` +
          `${flushed ? 'flushed, ' : ''}version ${version}`,
  );
}

/** Shows progress until the signal aborts, and fails if there is none for --timeout. */
async function follow(store: Store, key: string, settings: Settings, signal: AbortSignal) {
  const progress = ProgressBar.alsoInLogs();
  let [leastBytes, advancedMs] = [Infinity, performance.now()];
  let uploadMs = 0;
  try {
    while (performance.now() - advancedMs < settings.timeout + uploadMs) {
      const askedMs = performance.now();
      const stat = await store.stat(key, { blocks: true, signal });
      const leftBytes = stat ? missingBytes(stat) : 0;
      // An upload shows no progress here, so it has the time that a slow one would take.
      if (stat?.config.flush === 'eager') uploadMs = stat.size / SLOWEST_UPLOAD_BYTES_PER_MS;
      if (leftBytes < leastBytes) [leastBytes, advancedMs] = [leftBytes, performance.now()];
      progress.totalBytes = Math.max(progress.totalBytes ?? 0, leftBytes);
      progress.doneBytes = progress.totalBytes - leftBytes;
      const pauseMs = Math.max(POLL_MS, (performance.now() - askedMs) * PAUSE_PER_CALL);
      await sleep(Math.min(pauseMs, settings.timeout / 4), undefined, { signal });
    }
  } finally {
    progress.close();
  }
  const { flushError } = await store.status({ signal });
  const cause = flushError && ` (${flushError})`;
  throw new TorteError(
    'TIMEOUT',
    `no copy was made for ${settings.timeout} ms${cause}; the Master goes on trying: see "torte status"`,
  );
}

function missingBytes({ size, config, blocks = [] }: ObjectStat): number {
  const missing = { dram: size * config.dramReplicas, ssd: size * config.nvmeofReplicas };
  for (const { tier, length, state } of blocks) {
    if (state === 'COMPLETE' && tier !== 'exposed') missing[tier] -= length;
  }
  return Math.max(0, missing.dram) + Math.max(0, missing.ssd);
}
