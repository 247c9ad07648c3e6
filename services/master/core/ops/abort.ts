// Abort: a writer gives up a grant that it may still be writing to.

import { MAX_CONNECTIONS_PER_ABORT } from '../../../../packages/protocol/limits';
import type { Abort } from '../../../../packages/protocol/messages';
import { TorteError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import { openGrant, shrinkGrant } from '../space/grants';
import type { Member } from '../state/membership';

/** Frees at once the blocks that no open connection leads to, and quarantines the rest. */
export function abort(cluster: Cluster, member: Member, request: Abort): void {
  if (request.connections.length > MAX_CONNECTIONS_PER_ABORT) {
    throw new TorteError('INVALID', `an abort may name ${MAX_CONNECTIONS_PER_ABORT} connections`);
  }
  cluster.pathHealth.writeFailed(member, request.failedSegments);
  const grant = openGrant(cluster.state, member, request.allocation);
  if (!grant) return;
  const { connections } = request;
  const reachable = new Set(connections.map(({ segmentId }) => segmentId));
  shrinkGrant(
    cluster.state,
    cluster.space,
    { ...grant, connections },
    ({ segmentId }) => !reachable.has(segmentId),
  );
  const left = cluster.state.metadata.grants.get(member.id)?.get(grant.id);
  if (left) cluster.fences.cutOffConnections(left);
}
