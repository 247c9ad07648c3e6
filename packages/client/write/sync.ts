// The sync operation. It starts once the client's earlier writes have ended. A flush can take any
// time, so by default it times out only when it stops making progress.

import { TorteError } from '../../runtime/errors';
import { fromFailure } from '../../protocol/failures';
import type { MasterCalls } from '../../protocol/grpc/master-calls';
import type { Result } from '../../protocol/messages';
import { checkFunction, invalid } from '../arguments';
import type { Link } from '../link';
import { callMaster } from '../master-call';
import type { Work } from '../tasks/scheduler';
import type { Scope } from '../tasks/scope';
import type { SyncOptions } from '../types';

export function syncWork(link: Link, calls: MasterCalls, options: SyncOptions): Work<void> {
  const { cluster = false, flush = false, onProgress, timeoutMs } = options;
  for (const [name, value] of Object.entries<unknown>({ cluster, flush })) {
    if (typeof value !== 'boolean') throw invalid(`${name} must be true or false`);
  }
  if (onProgress !== undefined) checkFunction('onProgress', onProgress);
  const steps = async (scope: Scope): Promise<void> => {
    if (flush) await flushAll(link, scope, onProgress);
    const sync = { flush: false };
    if (cluster) await callMaster(link, calls, scope, (m) => m.sync.bind(m), sync, timeoutMs);
    else if (!flush) await link.ask(scope, { sync });
  };
  const paced = flush && timeoutMs === undefined;
  const run = (task: Scope): Promise<void> => (paced ? link.step(task, steps) : steps(task));
  return { operation: 'sync', writes: false, bytes: 0, afterWrites: true, paced, run };
}

async function flushAll(
  link: Link,
  scope: Scope,
  onProgress: SyncOptions['onProgress'],
): Promise<void> {
  let [remainingKeys, totalKeys] = [0, 0];
  const report = ({ unflushed, failure }: Result): void => {
    if (unflushed < remainingKeys) scope.onProgress?.();
    [remainingKeys, totalKeys] = [unflushed, Math.max(totalKeys, unflushed)];
    try {
      onProgress?.({ remainingKeys, totalKeys, ...(failure && { error: fromFailure(failure) }) });
    } catch (cause) {
      // Thrown from here, it would end the session.
      scope.stop(new TorteError('CANCELED', 'onProgress threw', { cause }));
    }
  };
  report(await link.ask(scope, { sync: { flush: true } }, report));
}
