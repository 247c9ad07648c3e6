// Drain: empties a provider's segments. It only marks them. Repair moves what is on them, and drops no
// copy before its replacement is complete, so a drain that cannot finish has lost nothing.

import { toFailure } from '../../../../packages/protocol/failures';
import {
  DrainAction,
  type DrainRequest,
  type DrainResponse,
} from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { Cluster } from '../cluster';
import { isCacheTier } from '../index/blocks';
import { namesSegment, unpackObject } from '../index/stored-object';
import { isClean } from '../state/backing-state';
import type { Segment } from '../state/membership';
import { isCovered } from '../state/readable';
import type { Job } from '../state/state';

/** How long nothing may move for a cause that could pass, such as a provider that does not answer. */
const MAX_WAIT_MS = 10_000;
const SLOTS_PER_SLICE = 4096;
const KEYS_SHOWN = 10;

export function drain(
  cluster: Cluster,
  request: DrainRequest,
  answer: (response: DrainResponse) => void,
): void {
  const provider = cluster.state.providers.get(request.provider);
  if (!provider) {
    throw new TorteError(
      'NOT_FOUND',
      `there is no provider ${quoteKey(request.provider)}: see \`torte status\``,
    );
  }
  const { segmentIds, action } = request;
  const segments = [...provider.segments].filter(
    ({ id, record }) =>
      isCacheTier(record.tier) && (segmentIds.length === 0 || segmentIds.includes(id)),
  );
  switch (action) {
    case DrainAction.DRAIN_ACTION_UNSPECIFIED:
      return answer(goOn(cluster, segments, request.leaving));
    case DrainAction.DRAIN_ACTION_CANCEL:
      for (const segment of segments) cluster.segmentRegistry.setDraining(segment, false);
      return answer(progress(cluster, segments));
    case DrainAction.DRAIN_ACTION_ASSESS:
      cluster.state.jobs.push(countLosses(cluster, segments, answer));
      return;
    case DrainAction.DRAIN_ACTION_FORGET:
      cluster.state.jobs.push(forget(cluster, absent(segments), answer));
      return;
    default:
      throw new TorteError('UNSUPPORTED', 'this Master does not know that drain action');
  }
}

function goOn(cluster: Cluster, segments: Segment[], leaving: boolean): DrainResponse {
  for (const segment of segments) cluster.segmentRegistry.setDraining(segment, true);
  const response = progress(cluster, segments);
  const stuck = response.done ? undefined : obstacle(cluster, segments);
  if (!stuck) return response;
  if (!leaving) for (const segment of segments) cluster.segmentRegistry.setDraining(segment, false);
  return { ...response, stuck: toFailure(stuck) };
}

function obstacle(cluster: Cluster, segments: readonly Segment[]): TorteError | undefined {
  if (!cluster.repair.drainsAreHeldUp) return undefined;
  for (const { setback } of segments) {
    if (!setback) continue;
    const mayPass = setback.cause.code === 'UNAVAILABLE' || setback.cause instanceof TransientError;
    if (!mayPass || cluster.state.nowMs - setback.sinceMs > MAX_WAIT_MS) return setback.cause;
  }
  return undefined;
}

/** Quarantined blocks hold no object, so nothing waits for them. */
function progress({ fences }: Cluster, segments: readonly Segment[]): DrainResponse {
  let remainingBytes = 0;
  for (const { id, allocator } of segments) {
    remainingBytes += (allocator?.usedBytes ?? 0) - fences.quarantinedBytes(id);
  }
  return { remainingBytes, done: remainingBytes === 0, lostObjects: 0, lostKeys: [] };
}

function absent(segments: readonly Segment[]): Segment[] {
  const gone = segments.filter(({ presence }) => presence !== 'alive');
  if (gone.length > 0) return gone;
  throw new TorteError(
    'CONFLICT',
    'the provider is running: drain it, or stop it before forgetting it',
  );
}

function* forget(
  cluster: Cluster,
  segments: Segment[],
  answer: (response: DrainResponse) => void,
): Job {
  yield* countLosses(cluster, segments, (losses) => {
    for (const segment of segments) {
      if (segment.presence !== 'alive' && cluster.state.segments.has(segment.id))
        cluster.segmentRegistry.remove(segment);
    }
    answer({ ...losses, remainingBytes: 0, done: true });
  });
}

function* countLosses(
  cluster: Cluster,
  segments: Segment[],
  answer: (response: DrainResponse) => void,
): Job {
  const { index } = cluster.state.metadata;
  const ids = new Set(segments.map(({ id }) => id));
  const lostKeys: Buffer[] = [];
  let lostObjects = 0;
  for (let slot = 0; slot < index.slotLimit; slot++) {
    if (slot % SLOTS_PER_SLICE === SLOTS_PER_SLICE - 1) yield;
    if (!index.has(slot) || !namesSegment(index.value(slot), ids)) continue;
    const object = unpackObject(index.value(slot));
    if (isClean(object) || object.foreign) continue;
    if (isCovered(cluster.state, object, ({ id, presence }) => !ids.has(id) && presence !== 'lost'))
      continue;
    if (lostObjects++ < KEYS_SHOWN) lostKeys.push(Buffer.from(index.key(slot)));
  }
  answer({ ...progress(cluster, segments), lostObjects, lostKeys });
}
