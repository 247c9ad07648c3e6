// Implements getOrLoad. Every caller asks the store, so that each miss counts towards the key's
// heat, and callers that miss together share one load. The store is only a cache here: its failures
// never reach the caller.

import { isUint8Array } from 'node:util/types';
import { TorteError } from '../../runtime/errors';
import { checkFunction, checkOptions, invalid, shown } from '../arguments';
import type { Link } from '../link';
import { getWork } from '../operations';
import type { Scheduler } from '../tasks/scheduler';
import { Scope } from '../tasks/scope';
import type { GetOrLoadOptions, GetResult, Load } from '../types';
import { putRequest, putWork } from '../write/writes';

/** How long callers wait for the loaded value to be stored. The put then goes on without them. */
const STORE_PATIENCE_MS = 1000;

/** The calls on one key that overlap one load. */
interface Flight {
  callers: number;
  hot: boolean;
  /** Nobody's to change: the put reads it, and each caller is given a copy. */
  value?: Promise<Buffer>;
}

export class SharedLoads {
  private readonly flights = new Map<string, Flight>();

  constructor(
    private readonly link: Link,
    private readonly scheduler: Scheduler,
  ) {}

  async getOrLoad(key: string, load: Load, options: GetOrLoadOptions): Promise<Buffer> {
    const { signal } = checkOptions(options);
    putRequest(key, options);
    checkFunction('load', load);
    const flight = this.flights.get(key) ?? { callers: 0, hot: false };
    this.flights.set(key, flight);
    flight.callers++;
    const scope = new Scope();
    const unlimit = this.link.limit(scope, Infinity, signal);
    try {
      const found = await this.tryGet(key, options, flight);
      if (found) return found.data;
      scope.throwIfStopped();
      flight.value ??= this.loadAndStore(key, load, options, flight);
      return Buffer.from(await scope.race(flight.value));
    } finally {
      unlimit();
      if (--flight.callers === 0 && !flight.value) this.land(key, flight);
    }
  }

  private async tryGet(
    key: string,
    { timeoutMs, signal }: GetOrLoadOptions,
    flight: Flight,
  ): Promise<GetResult | null> {
    const { link, scheduler } = this;
    if (!link.session.connected) return null;
    const prepare = () => getWork(link, key, {}, (hot) => (flight.hot ||= hot));
    try {
      return await scheduler.run(prepare, { timeoutMs, signal });
    } catch (error) {
      if (error instanceof TorteError && error.code !== 'CANCELED') return null;
      throw error;
    }
  }

  private async loadAndStore(
    key: string,
    load: Load,
    options: GetOrLoadOptions,
    flight: Flight,
  ): Promise<Buffer> {
    try {
      const loaded: unknown = await load();
      if (typeof loaded !== 'string' && !isUint8Array(loaded)) {
        throw invalid(`load must give a Uint8Array or a string, not ${shown(loaded)}`);
      }
      const value = Buffer.from(loaded);
      if (flight.hot) await this.store(key, value, options);
      return value;
    } finally {
      this.land(key, flight);
    }
  }

  /** Only if the key is still absent: what was put during the load is newer. */
  private store(key: string, value: Buffer, given: GetOrLoadOptions): Promise<void> {
    const { link, scheduler } = this;
    const options = { ...given, ifVersion: 0, signal: undefined };
    return new Promise((resolve) => {
      const cancelTimer = link.clock.after(STORE_PATIENCE_MS, resolve);
      const ended = (): void => {
        cancelTimer();
        resolve();
      };
      scheduler.run(() => putWork(link, key, value, options), options).then(ended, ended);
    });
  }

  private land(key: string, flight: Flight): void {
    if (this.flights.get(key) === flight) this.flights.delete(key);
  }
}
