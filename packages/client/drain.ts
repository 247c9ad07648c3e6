// Starts a provider's drain and polls its progress. The Master does the work, so the drain goes on
// if this client stops.

import { TorteError } from '../runtime/errors';
import { fromFailure } from '../protocol/failures';
import { quoteKey } from '../runtime/quoting';
import type { MasterCalls } from '../protocol/grpc/master-calls';
import { DrainAction, type DrainResponse } from '../protocol/messages';
import { formatSize } from '../runtime/sizes';
import { checkFunction, invalid, shown } from './arguments';
import type { Link } from './link';
import { callMaster } from './master-call';
import type { Work } from './tasks/scheduler';
import type { Scope } from './tasks/scope';
import type { DrainOptions, DrainResult } from './types';

const POLL_MS = 50;

export function drainWork(
  link: Link,
  calls: MasterCalls,
  provider: string,
  { force, cancel, onProgress }: DrainOptions,
): Work<DrainResult> {
  if (typeof provider !== 'string') throw invalid(`give a provider's name, not ${shown(provider)}`);
  if (force && cancel) throw invalid('give force or cancel, not both');
  if (onProgress !== undefined) checkFunction('onProgress', onProgress);
  const ask = (task: Scope, action: DrainAction): Promise<DrainResponse> => {
    const request = { provider, segmentIds: [], action, leaving: false };
    return link.step(task, (step) =>
      callMaster(link, calls, step, (master) => master.drain.bind(master), request),
    );
  };

  const once = async (task: Scope): Promise<DrainResult> => {
    const action = force ? DrainAction.DRAIN_ACTION_FORGET : DrainAction.DRAIN_ACTION_CANCEL;
    const { lostObjects, lostKeys } = await ask(task, action);
    return { movedBytes: 0, lostObjects, lostKeys: lostKeys.map(String) };
  };

  const untilEmpty = async (task: Scope): Promise<DrainResult> => {
    for (let totalBytes = 0; ; await link.pause(task, POLL_MS)) {
      const { remainingBytes, done, stuck } = await ask(task, DrainAction.DRAIN_ACTION_UNSPECIFIED);
      totalBytes = Math.max(totalBytes, remainingBytes);
      onProgress?.({ remainingBytes, totalBytes });
      if (done) return { movedBytes: totalBytes, lostObjects: 0, lostKeys: [] };
      if (stuck) throw stuckError(provider, remainingBytes, fromFailure(stuck));
    }
  };

  return { writes: false, bytes: 0, streams: true, run: force || cancel ? once : untilEmpty };
}

function stuckError(provider: string, remainingBytes: number, cause: TorteError): TorteError {
  const remedy =
    cause.code === 'UNAVAILABLE' ? ' If it is gone for good, force the drain to forget it.' : '';
  return new TorteError(
    cause.code,
    `cannot move the last ${formatSize(remainingBytes)} off ${quoteKey(provider)}: ` +
      `${cause.message}. The drain is canceled, and nothing was lost.${remedy}`,
    { cause },
  );
}
