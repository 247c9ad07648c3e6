// The stores that are in a run. A peer (Mooncake or Redis) that fails is dropped, with the reason
// recorded; a failure of Torte ends the run.

import { messageOf } from '../../packages/runtime/errors';
import { NAMES, PEERS, type Conditions, type Name } from './results';

export class Roster<Store extends { release: string }> {
  private readonly running = new Map<Name, Store>();

  constructor(
    private readonly conditions: Conditions,
    private readonly signal: AbortSignal,
  ) {}

  get names(): Name[] {
    return [...this.running.keys()];
  }

  add(name: Name, start: () => Promise<Store>): Promise<void> {
    return this.attempt(name, async () => {
      const store = await start();
      this.running.set(name, store);
      this.conditions.releases[name] = store.release;
    });
  }

  /** One store at a time. */
  async each(turn: (name: Name, store: Store) => Promise<void>, names = this.names): Promise<void> {
    for (const name of names) {
      const store = this.running.get(name);
      if (store) await this.attempt(name, () => turn(name, store));
    }
  }

  private async attempt(name: Name, work: () => Promise<void>): Promise<void> {
    this.signal.throwIfAborted();
    try {
      await work();
    } catch (error) {
      if (!PEERS.includes(name) || this.signal.aborted) throw error;
      this.running.delete(name);
      this.conditions.absent[name] = messageOf(error);
      console.error(`${NAMES[name]} leaves the run: ${messageOf(error)}`);
    }
  }
}
