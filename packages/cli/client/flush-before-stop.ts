// The flush that `up` and `down` run before they stop a cluster, since dirty data may be only in
// memory.
import { reachable } from '../../runtime/address';
import type { CallerSettings } from '../settings/credentials';
import { countKeys, flushWithProgress } from './flush-progress';
import { withStore } from './with-store';

export function flushBeforeStop(
  address: string,
  timeout: number,
  caller: CallerSettings,
  signal?: AbortSignal,
) {
  const connection = { ...caller, master: [reachable(address)], transport: undefined, timeout };
  return withStore(connection, async (store) => {
    const { dirty } = await store.status({ signal });
    if (dirty === 0) return;
    process.stderr.write(`flushing ${countKeys(dirty)} before stopping\n`);
    await flushWithProgress(store, { signal });
  });
}
