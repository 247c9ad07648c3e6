// A client process that puts and gets without pause, two copies of each key, and checks every byte.
// Most keys are written once, so only repair or a drain can keep their copies.

import type { ClusterStatus } from 'torte';
import type { ChildOptions } from '../child';
import type { Cluster, ConnectOptions } from '../cluster';
import type { Script, ScriptContext } from './script';
import { until } from '../until';

const SHAPE = { lanes: 3, keysPerLane: 10, rewrittenPerLane: 2, sizeBytes: 256 * 1024 };
const OPERATIONS_PER_PHASE = 60;

type Args = typeof SHAPE & { options: ConnectOptions; copies: number };

interface Report {
  operations: number;
  failures: string[];
  status: ClusterStatus;
  /** For each key, the fewest copies of any shard on providers that answer. */
  copies: number[];
  /** For each key that is written once. */
  holders: string[][];
}

async function run({ torte, payload, args, say, hear }: ScriptContext<Args>): Promise<void> {
  const store = await torte.connect({ stallMs: 500, ...args.options });
  const seeds = Array.from({ length: args.lanes * args.keysPerLane }, (_, index) => index);
  const rewritten = (index: number) => index % args.keysPerLane < args.rewrittenPerLane;
  const failures: string[] = [];
  const state = { operations: 0, running: true };
  const put = (index: number) =>
    store.put(`load/${index}`, payload(seeds[index], args.sizeBytes), {
      dramReplicas: args.copies,
    });
  const step = async (index: number) => {
    try {
      if (state.running && rewritten(index)) {
        seeds[index] += seeds.length;
        await put(index);
      }
      const got = await store.get(`load/${index}`);
      if (!got) throw new Error('missing');
      if (!got.data.equals(payload(seeds[index], args.sizeBytes))) throw new Error('other bytes');
    } catch (error) {
      failures.push(`load/${index}: ${String(error)}`);
    }
    state.operations++;
  };
  await Promise.all(seeds.map((_, index) => put(index)));
  const lanes = Array.from({ length: args.lanes }, async (_, lane) => {
    for (let turn = 0; state.running; turn++) {
      await step(lane * args.keysPerLane + (turn % args.keysPerLane));
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  });
  // Asked through a client of its own, since one client's operations on a key wait for each other.
  const observer = await torte.connect();
  for (;;) {
    if ((await hear()) === 'stop') {
      state.running = false;
      await Promise.all(lanes);
      await Promise.all(seeds.map((_, index) => step(index)));
    }
    const stats = await Promise.all(seeds.map((_, index) => observer.stat(`load/${index}`)));
    say({
      operations: state.operations,
      failures,
      status: await observer.status(),
      copies: stats.map((stat) => stat?.dramReplicated ?? 0),
      holders: stats.filter((_, index) => !rewritten(index)).map((stat) => stat?.providers ?? []),
    });
  }
}

export class Load {
  private constructor(
    private readonly script: Script<Args>,
    private readonly copies: number,
  ) {}

  /** Resolves when every key is stored and the load is under way. */
  static async start(
    cluster: Cluster,
    options: ConnectOptions,
    { copies = 2, ...child }: ChildOptions & { copies?: number } = {},
  ): Promise<Load> {
    const load = new Load(cluster.script(run, { ...SHAPE, options, copies }, child), copies);
    await load.goOn();
    return load;
  }

  report(request: 'report' | 'stop' = 'report'): Promise<Report> {
    this.script.say(request);
    return this.script.hear<Report>();
  }

  /** Waits for the condition, and expects that no operation has failed by then. */
  async until(condition: (report: Report) => boolean): Promise<Report> {
    let report = await this.report();
    const met = async () => (report = await this.report()).failures.length > 0 || condition(report);
    await until(met).catch((cause: unknown) => {
      throw new Error(`not met: ${condition.toString()}\n${JSON.stringify(report)}`, { cause });
    });
    expect(report.failures).toEqual([]);
    return report;
  }

  async goOn(): Promise<void> {
    const before = await this.report();
    await this.until(({ operations }) => operations >= before.operations + OPERATIONS_PER_PHASE);
  }

  /** Every key has just its copies, all on providers that answer, and none on `gone`. */
  async untilRepaired(...gone: string[]): Promise<void> {
    await this.until(
      ({ status, copies, holders }) =>
        status.underReplicated === 0 &&
        copies.every((count) => count === this.copies) &&
        !holders.flat().some((name) => gone.includes(name)),
    );
    await this.goOn();
  }

  /** Reads every key once more, then expects the pool to hold their copies and nothing else. */
  async finish(): Promise<void> {
    await this.report('stop');
    const wantedBytes = SHAPE.lanes * SHAPE.keysPerLane * SHAPE.sizeBytes * this.copies;
    await this.until(({ status: { providers, quarantinedBytes } }) => {
      const used = providers.flatMap(({ segments }) => segments.map((segment) => segment.used));
      return quarantinedBytes === 0 && used.reduce((sum, bytes) => sum + bytes) === wantedBytes;
    });
  }

  /** The provider with the most keys that are written once. */
  async busiest(cluster: Cluster): Promise<Cluster['providers'][number]> {
    const names = (await this.report()).holders.flat();
    const count = ({ name }: { name: string }) => names.filter((other) => other === name).length;
    return cluster.providers.toSorted((a, b) => count(b) - count(a))[0];
  }
}

export function stateOf({ providers }: ClusterStatus, name: string): string | undefined {
  return providers.find((provider) => provider.name === name)?.state;
}
