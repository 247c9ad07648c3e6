// What one client does until it is stopped. Keys come in three classes:
//   safe/    always two SSD replicas or more, so the schedule never destroys every copy
//   backed/  always flushed and never deleted, so its backing object never goes
//   frail/   any configuration

import { setTimeout as sleep } from 'node:timers/promises';
import type { OperationOptions, ReplicateConfig, Store } from 'torte';
import { payload, writerOf } from '../testing/payload';
import { nowMs, type Answer, type Recorder } from './history';
import { SERVED_WITHIN_MS } from './progress';
import { Random } from './random';

export const KEYS = ['safe', 'backed', 'frail'].flatMap((kind) =>
  Array.from({ length: 6 }, (_, n) => `${kind}/${n}`),
);
const SIZES_BYTES = [8, 1000, 1000, 16_384, 60_000, 200_000];
const MAX_SIZE_BYTES = Math.max(...SIZES_BYTES);
const WRITERS_PER_CLIENT = 2 ** 20;
/** With room for stalls, which a timeout counts and the rule of progress does not. */
const TIMEOUT_MS = SERVED_WITHIN_MS + 1000;
const LOOPS = 2;
const MAX_PAUSE_MS = 1000;

export interface WorkloadOptions {
  client: number;
  seed: number;
  flushBytesPerSecond: number;
}

export async function read(store: Store, key: string, options: OperationOptions): Promise<Answer> {
  const found = await store.get(key, options);
  if (!found) return { outcome: 'missing' };
  return { outcome: 'ok', version: found.version, ...identify(found.data) };
}

export function identify(data: Uint8Array): { writer: number; size: number } {
  return { writer: (data.length >= 4 ? writerOf(data) : undefined) ?? -1, size: data.length };
}

export class Workload {
  private readonly lastSeen = new Map<string, number>();
  private readonly beganMs = nowMs();
  private puts = 0;
  private flushedBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly recorder: Recorder,
    private readonly options: WorkloadOptions,
  ) {}

  async run(stop: AbortSignal): Promise<void> {
    const { seed, client } = this.options;
    const loop = async (random: Random) => {
      while (!stop.aborted) {
        // Half of the load is on three keys, so that clients race.
        const key = random.pick(random.percent(50) ? KEYS.filter((k) => k.endsWith('/0')) : KEYS);
        const burst = random.percent(15) ? 3 : 1;
        await Promise.all(Array.from({ length: burst }, () => this.act(key, random)));
        await sleep(random.between(0, MAX_PAUSE_MS));
      }
    };
    await Promise.all(
      Array.from({ length: LOOPS }, (_, n) => loop(new Random(`${seed}/${client}/${n}`))),
    );
  }

  private async act(key: string, random: Random): Promise<void> {
    const { store, recorder } = this;
    const limit = this.limit(random);
    const hasty = limit.timeoutMs !== TIMEOUT_MS || limit.signal !== undefined;
    const ifVersion = random.percent(25) ? (this.lastSeen.get(key) ?? 0) : undefined;
    const roll = random.between(1, 100);
    if (roll <= 35) {
      const config = configFor(key, random);
      const wanted = random.pick(SIZES_BYTES);
      const size = config.flush === 'none' || this.mayFlush(wanted) ? wanted : SIZES_BYTES[0];
      const writer = this.options.client * WRITERS_PER_CLIENT + ++this.puts;
      const data = payload(writer, size);
      const call = { kind: 'put', key, writer, size, ifVersion, hasty, ...config } as const;
      this.note(
        key,
        await recorder.record(call, () => store.put(key, data, { ...config, ifVersion, ...limit })),
      );
      // The buffer is the caller's again, in whatever state the task ended.
      data.fill(0xee);
    } else if (roll <= 43 && !key.startsWith('backed/')) {
      await recorder.record({ kind: 'del', key, ifVersion, hasty }, async () => ({
        outcome: (await store.del(key, { ifVersion, ...limit })) ? 'ok' : 'missing',
      }));
    } else if (roll <= 50 && this.mayFlush(MAX_SIZE_BYTES)) {
      const change = { ...configFor(key, random), ifVersion };
      await recorder.record({ kind: 'replicate', key, ...change }, () =>
        store.replicate(key, { ...change, ...limit }),
      );
    } else {
      if (roll > 75) await recorder.record({ kind: 'sync', key: '' }, () => store.sync(limit));
      this.note(
        key,
        await recorder.record({ kind: 'get', key, hasty }, () => read(store, key, limit)),
      );
    }
  }

  /** A few are given up at about the moment that they take effect. */
  private limit(random: Random): OperationOptions {
    if (!random.percent(8)) return { timeoutMs: TIMEOUT_MS };
    const soonMs = random.between(1, 15);
    if (random.percent(50)) return { timeoutMs: soonMs };
    return { timeoutMs: TIMEOUT_MS, signal: AbortSignal.timeout(soonMs) };
  }

  private mayFlush(bytes: number): boolean {
    const allowedBytes = ((nowMs() - this.beganMs) / 1000) * this.options.flushBytesPerSecond;
    if (this.flushedBytes + bytes > allowedBytes) return false;
    this.flushedBytes += bytes;
    return true;
  }

  private note(key: string, { outcome, version }: Answer): void {
    if (outcome === 'ok' || outcome === 'missing') this.lastSeen.set(key, version ?? 0);
  }
}

function configFor(key: string, random: Random): Required<ReplicateConfig> {
  const flush = random.pick(
    key.startsWith('backed/')
      ? (['eager', 'lazy'] as const)
      : (['none', 'none', 'lazy', 'eager'] as const),
  );
  const nvmeofReplicas = random.pick(key.startsWith('safe/') ? [2, 2, 3] : [0, 0, 1]);
  const dramReplicas = random.between(nvmeofReplicas === 0 && flush === 'none' ? 1 : 0, 2);
  return { dramReplicas, nvmeofReplicas, flush };
}
