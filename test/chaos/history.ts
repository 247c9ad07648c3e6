// What a run records. A client writes one line before each call and one after it, so that a call
// cut short by a kill is still known.

import { openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type { ReplicateConfig } from 'torte';

/** CLOCK_MONOTONIC, which every process of the machine shares. */
export const nowMs = () => Number(process.hrtime.bigint() / 1000n) / 1000;

export interface Call extends ReplicateConfig {
  kind: 'put' | 'get' | 'del' | 'replicate' | 'sync';
  /** Empty for a sync. */
  key: string;
  ifVersion?: number;
  /** Made by the audit, after the faults stopped. Only a loss may fail such a get. */
  final?: boolean;
  /** Its caller gives up within milliseconds. */
  hasty?: boolean;
  /** The seed of the payload put or read. -1 for bytes that are nobody's. */
  writer?: number;
  size?: number;
}

export interface Answer {
  /** `ok`, `missing`, an error's code, or `unanswered`. */
  outcome: string;
  version?: number;
  writer?: number;
  size?: number;
  message?: string;
}

export interface Operation extends Call, Answer {
  client: number;
  startMs: number;
  /** Infinity if unanswered. */
  endMs: number;
}

export interface Fault {
  kind: string;
  target: string;
  startMs: number;
  endMs: number;
  /** Of one provider: at most one copy of each shard. */
  destroys?: 'dram' | 'ssd';
  /** If it keeps one provider from the Master: the end of the calm in which that has returned. */
  awayUntilMs?: number;
  /** If it is a partial fault, which comes alone: when its healing began. */
  lastsUntilMs?: number;
  /** The broken paths that status named at that time. */
  diagnosed?: string[];
}

/** One read of the backing store, by a stock client. It has no version if nothing was there. */
export interface Sighting {
  key: string;
  startMs: number;
  endMs: number;
  version?: number;
  writer?: number;
  size?: number;
}

/** A time for which the machine did not run the checker. */
export interface Stall {
  startMs: number;
  endMs: number;
}

export interface History {
  leaseMs: number;
  /** Each client's are in the order submitted. */
  operations: Operation[];
  faults: Fault[];
  /** In the order made, and never overlapping on a key. */
  sightings: Sighting[];
  /** In order, and never overlapping. */
  stalls: Stall[];
}

export class Recorder {
  private readonly fd: number;
  private count = 0;

  constructor(
    dir: string,
    private readonly client: number,
    private readonly onSuccess?: () => void,
  ) {
    this.fd = openSync(join(dir, `client-${client}.jsonl`), 'a');
  }

  /** Calls `run` at once, and never rejects. */
  async record(call: Call, run: () => Promise<Partial<Answer> | void>): Promise<Answer> {
    const n = this.count++;
    this.write({ n, client: this.client, ...call, startMs: nowMs() });
    const answer = await run().then(
      (result): Answer => ({ outcome: 'ok', ...result }),
      ({ code, message, version }: { code?: string; message: string; version?: number }) => ({
        outcome: code ?? 'thrown',
        message,
        version: call.kind === 'put' && code === 'TIMEOUT' && version! > 0 ? version : undefined,
      }),
    );
    this.write({ n, ...answer, endMs: nowMs() });
    if (answer.outcome === 'ok') this.onSuccess?.();
    return answer;
  }

  private write(line: object): void {
    writeSync(this.fd, `${JSON.stringify(line)}\n`);
  }
}

export function readOperations(dir: string): Operation[] {
  return readdirSync(dir)
    .filter((name) => /^client-\d+\.jsonl$/.test(name))
    .flatMap((name) => {
      const operations: Operation[] = [];
      for (const line of readFileSync(join(dir, name), 'utf8').split('\n').slice(0, -1)) {
        const { n, ...fields } = JSON.parse(line) as Operation & { n: number };
        operations[n] = {
          ...(operations[n] ?? { outcome: 'unanswered', endMs: Infinity }),
          ...fields,
        };
      }
      return operations;
    });
}

export function groupBy<T, K>(items: readonly T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(item);
  }
  return groups;
}
