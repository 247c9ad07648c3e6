// etcd: linearizable, behind a network that is not. It checks that only the holder of the leader key
// ever changes the journal.

import {
  EtcdFailure,
  type Etcd,
  type Guard,
  type Operation,
  type Outcome,
  type Range,
  type Row,
  type Transaction,
} from '../../../services/master/etcd/etcd';
import { Layout } from '../../../services/master/etcd/layout';
import { Process, type World } from '../world';
import type { Network } from './network';

export const LAYOUT = new Layout('torte/');
const TIMEOUT_MS = 1000;

export class SimulatedEtcd {
  readonly process: Process;
  /** In key order. */
  private readonly rows: Row[] = [];
  private readonly leases = new Map<string, { holder: Process; ttlMs: number; cancel(): void }>();
  private readonly watchers = new Set<{ range: Range; tell(): void }>();
  private revision = 1;
  private lastLease = 0;

  constructor(
    private readonly world: World,
    private readonly network: Network,
  ) {
    this.process = new Process(world, 'etcd');
  }

  connect(from: Process): Etcd {
    const call = <T>(serve: () => T, lingers = false, timeoutMs = TIMEOUT_MS): Promise<T> =>
      this.network.call(from, this.process, { timeoutMs, lingers }, serve).catch((error: Error) => {
        throw new EtcdFailure(error.message);
      });
    return {
      name: 'etcd',
      transact: (transaction) => {
        const lingers = transaction.onSuccess.some((operation) => 'put' in operation);
        return call(
          () => this.transact(from, transaction),
          lingers && this.world.random.chance(0.2),
        ).then(
          (outcome) => outcome ?? Promise.reject(new EtcdFailure('requested lease not found')),
        );
      },
      watch: (range, changed) => {
        const tell = (): void => {
          if (!this.network.suffers('drop')) this.network.send(this.process, from, changed);
        };
        const watcher = { range, tell };
        const stop = (): void => void this.watchers.delete(watcher);
        this.watchers.add(watcher);
        from.onExit.add(stop);
        return stop;
      },
      grant: (ttlSeconds) =>
        call(() => this.hold(String(++this.lastLease), from, ttlSeconds * 1000)),
      keepAlive: (id, timeoutMs) => call(() => this.renew(id), false, timeoutMs),
      revoke: (id) => call(() => this.revoke(id)),
      compact: () => call(() => undefined),
      reclaimSpace: () => call(() => true),
      close: () => undefined,
    };
  }

  private hold(id: string, holder: Process, ttlMs: number): string {
    this.leases.get(id)?.cancel();
    this.leases.set(id, {
      holder,
      ttlMs,
      cancel: this.process.after(ttlMs, () => this.revoke(id)),
    });
    return id;
  }

  private renew(id: string): boolean {
    const lease = this.leases.get(id);
    if (lease) this.hold(id, lease.holder, lease.ttlMs);
    return lease !== undefined;
  }

  private revoke(id: string): void {
    this.leases.get(id)?.cancel();
    this.leases.delete(id);
    for (const { key } of this.rows.filter(({ lease }) => lease === id))
      this.apply({ remove: { key } });
  }

  /** Gives nothing if it names a lease that has ended. */
  private transact(
    from: Process,
    { guards = [], onSuccess, onFailure = [] }: Transaction,
  ): Outcome | undefined {
    const succeeded = guards.every((guard) => this.holds(guard));
    const operations = succeeded ? onSuccess : onFailure;
    if (operations.some((op) => 'put' in op && op.lease && !this.leases.has(op.lease)))
      return undefined;
    if (onSuccess.some((op) => 'put' in op && op.put.startsWith(`${LAYOUT.prefix}journal/`))) {
      const leads = this.leases.get(this.find(LAYOUT.leader)?.lease ?? '')?.holder === from;
      if (!leads && succeeded)
        this.world.fail('one leader', `${from.name} wrote to the journal without the leader key`);
      if (!leads) this.world.reach("etcd refused a deposed leader's write");
    }
    this.revision++;
    return { succeeded, revision: this.revision, rows: operations.map((op) => this.apply(op)) };
  }

  private holds(guard: Guard): boolean {
    const row = this.find(guard.key);
    if ('value' in guard) return row?.value.equals(guard.value) ?? false;
    return (row?.createRevision ?? 0) === guard.createRevision;
  }

  private apply(operation: Operation): Row[] {
    if ('get' in operation)
      return this.rows.slice(...this.bounds(operation.get)).slice(0, operation.limit);
    const range = 'put' in operation ? { key: operation.put } : operation.remove;
    const [start, end] = this.bounds(range);
    const removed = this.rows.splice(start, end - start);
    if ('put' in operation) {
      const { put: key, value, lease = '0' } = operation;
      const createRevision = removed.at(0)?.createRevision ?? this.revision;
      this.rows.splice(start, 0, { key, value, lease, createRevision });
    }
    for (const {
      range: { key, end = `${key}\0` },
      tell,
    } of this.watchers)
      if (range.key >= key && range.key < end) tell();
    return [];
  }

  private find(key: string): Row | undefined {
    const row = this.rows.at(this.firstFrom(key));
    return row?.key === key ? row : undefined;
  }

  private bounds({ key, end = `${key}\0` }: Range): [number, number] {
    return [this.firstFrom(key), this.firstFrom(end)];
  }

  private firstFrom(key: string): number {
    let [low, high] = [0, this.rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.rows[middle].key < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
