// Drains segments that are about to leave the pool, and reports what is lost with them.

import { setTimeout as delay } from 'node:timers/promises';
import { TorteError, TransientError } from '../../../packages/runtime/errors';
import { nothingLost, type Losses } from '../../../packages/protocol/losses';
import type { MasterCalls } from '../../../packages/protocol/grpc/master-calls';
import { DrainAction, type DrainResponse, type Lease } from '../../../packages/protocol/messages';

export interface DrainLimits {
  timeoutMs: number;
  /** Cuts the drain short. */
  signal?: AbortSignal;
}

export interface DepartureParts {
  provider: string;
  session: { readonly connected: boolean; readonly lease?: Lease };
  calls: MasterCalls;
  /** Asked again for each call, since a segment that starts over has a new id. */
  segmentIds(): number[];
  /** How long to go on with no Master in reach. */
  patienceMs: number;
}

const POLL_MS = 50;
const POLL_TIMEOUT_MS = 1000;
const ASSESS_TIMEOUT_MS = 3000;
const NO_MASTER = 'no Master is in reach';

export async function depart(parts: DepartureParts, limits: DrainLimits): Promise<Losses> {
  const cause = await drain(parts, limits);
  if (!cause) return nothingLost();
  const answer = await ask(parts, DrainAction.DRAIN_ACTION_ASSESS, ASSESS_TIMEOUT_MS);
  if (!answer || answer instanceof TorteError) return { lostObjects: -1, lostKeys: [], cause };
  return { lostObjects: answer.lostObjects, lostKeys: answer.lostKeys.map(String), cause };
}

/** Gives why it stopped, unless the segments are empty. */
async function drain(
  parts: DepartureParts,
  { timeoutMs, signal }: DrainLimits,
): Promise<string | undefined> {
  const startMs = performance.now();
  let answeredMs = startMs;
  while (parts.segmentIds().length > 0) {
    if (signal?.aborted) return 'the drain was cut short';
    if (performance.now() - startMs >= timeoutMs) return `the drain ran out of its ${timeoutMs} ms`;
    const answer = await ask(parts, DrainAction.DRAIN_ACTION_UNSPECIFIED, POLL_TIMEOUT_MS);
    if (!answer || answer instanceof TransientError) {
      // A Master that is only slow keeps its session, and is worth waiting for.
      const overdue = performance.now() - answeredMs > parts.patienceMs;
      if (overdue && !parts.session.connected) return NO_MASTER;
    } else if (answer instanceof TorteError) {
      return answer.message;
    } else if (answer.done || answer.stuck) {
      return answer.stuck?.message;
    } else {
      answeredMs = performance.now();
    }
    await delay(POLL_MS);
  }
  return undefined;
}

async function ask(
  parts: DepartureParts,
  action: DrainAction,
  timeoutMs: number,
): Promise<DrainResponse | TorteError | undefined> {
  const request = {
    provider: parts.provider,
    segmentIds: parts.segmentIds(),
    action,
    leaving: true,
    lease: parts.session.lease,
  };
  // To the Master, no ids would mean all of the provider's.
  if (!parts.session.connected || request.segmentIds.length === 0) return undefined;
  try {
    return await parts.calls.call((master) => master.drain.bind(master), request, timeoutMs);
  } catch (error) {
    if (error instanceof TorteError) return error;
    throw error;
  }
}
