// The buffer-level API: transfers between applications' own memory. No request may name a segment
// that the Master allocates from.

import { failure, toFailure } from '../../../../packages/protocol/failures';
import { MAX_REQUESTS_PER_BATCH, MAX_TRANSFER_TASKS } from '../../../../packages/protocol/limits';
import {
  Opcode,
  RequestState,
  Tier,
  type AsyncBatchTransferRequest,
  type BatchStatus,
  type CheckTransfers,
  type RequestStatus,
  type TransferRequest,
} from '../../../../packages/protocol/messages';
import { PENDING } from '../../../../packages/protocol/result';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import type { Cluster } from '../cluster';
import type { Segment } from '../state/membership';
import { getSegment, type State } from '../state/state';

/** For requests that a member runs itself, from buffers of its own. */
export function checkTransfers(state: State, { requests }: CheckTransfers): BatchStatus {
  checkCount(requests);
  const statuses = requests.map((request) => {
    try {
      checkTarget(state, request);
      return PENDING;
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      return { ...PENDING, state: RequestState.REQUEST_STATE_INVALID, failure: toFailure(error) };
    }
  });
  return { done: false, requests: statuses };
}

/** Gives the task's id. One bad request refuses them all. */
export function asyncBatchTransfer(
  cluster: Cluster,
  { requests }: AsyncBatchTransferRequest,
): number {
  checkCount(requests);
  const initiators = new Set(
    requests.map((request) => {
      checkTarget(cluster.state, request);
      return exposedRange(
        cluster.state,
        request.sourceSegmentId,
        request.sourceOffset,
        request.length,
      ).provider;
    }),
  );
  const [initiator] = initiators;
  if (initiators.size !== 1) {
    throw new TorteError('INVALID', 'the source segments of a batch must all have one owner');
  }
  if (initiator.quiet) throw new TransientError('UNAVAILABLE', 'the initiator does not answer');

  const { transferTasks } = cluster;
  makeRoom(transferTasks);
  const id = cluster.state.nextVersion();
  transferTasks.set(id, { done: false, requests: requests.map(() => PENDING) });
  cluster.batches.start(id, initiator, requests, (status) => {
    transferTasks.set(id, status ?? abandoned(transferTasks.get(id)?.requests ?? []));
  });
  return id;
}

export function queryTask({ transferTasks }: Cluster, id: number): BatchStatus {
  const status = transferTasks.get(id);
  if (status) return status;
  throw new TorteError(
    'NOT_FOUND',
    `there is no task ${id}: a Master keeps its last ${MAX_TRANSFER_TASKS}`,
  );
}

function makeRoom(tasks: Map<number, BatchStatus>): void {
  if (tasks.size < MAX_TRANSFER_TASKS) return;
  for (const [id, { done }] of tasks) if (done && tasks.delete(id)) return;
  throw new TransientError('UNAVAILABLE', `${MAX_TRANSFER_TASKS} batches are running already`);
}

function abandoned(last: readonly RequestStatus[]): BatchStatus {
  const unknown = {
    ...PENDING,
    state: RequestState.REQUEST_STATE_FAILED,
    failure: failure('UNAVAILABLE', 'the initiator stopped answering: the request may still run'),
  };
  return {
    done: true,
    requests: last.map((each) => (each.state === PENDING.state ? unknown : each)),
  };
}

function checkCount({ length }: readonly TransferRequest[]): void {
  if (length === 0 || length > MAX_REQUESTS_PER_BATCH) {
    throw new TorteError(
      'INVALID',
      `a batch has 1 to ${MAX_REQUESTS_PER_BATCH} requests, not ${length}`,
    );
  }
}

function checkTarget(state: State, request: TransferRequest): void {
  if (request.opcode !== Opcode.OPCODE_READ && request.opcode !== Opcode.OPCODE_WRITE) {
    throw new TorteError('INVALID', 'the opcode must be READ or WRITE');
  }
  if (request.planned ?? request.backing)
    throw new TorteError('DENIED', 'only the Master may give a plan');
  exposedRange(state, request.targetSegmentId, request.targetOffset, request.length);
}

function exposedRange(state: State, id: number, offset: number, length: number): Segment {
  const segment = getSegment(state, id);
  const { tier, sizeBytes } = segment.record;
  if (tier !== Tier.TIER_EXPOSED) {
    throw new TorteError(
      'DENIED',
      `segment ${id} is managed by the Master: only memory from expose() can be named`,
    );
  }
  if (offset + length > sizeBytes) {
    throw new TorteError(
      'INVALID',
      `${length} bytes at offset ${offset} are outside segment ${id}, which has ${sizeBytes}`,
    );
  }
  return segment;
}
