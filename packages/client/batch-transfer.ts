// Transfers between the caller's buffers and exposed segments. The Master says which may run, and
// this client's engine runs them. Each request ends by itself, and none is repeated.

import { isUint8Array } from 'node:util/types';
import { plainTransfer } from '../engine';
import { TorteError } from '../runtime/errors';
import { fromFailure } from '../protocol/failures';
import { MAX_REQUESTS_PER_BATCH } from '../protocol/limits';
import { Opcode, RequestState, type TransferRequest } from '../protocol/messages';
import { MiB } from '../runtime/sizes';
import { checkCount, checkDeviceBuffer, invalid, namesDevice, shown } from './arguments';
import { transferError, type Link } from './link';
import { retrying } from './tasks/retry';
import type { Work } from './tasks/scheduler';
import type { Scope } from './tasks/scope';
import { partOf, totalBytes } from './spans';
import type { BatchRequest, BatchRequestStatus } from './types';

/** A request moves in parts of this size, so that its `bytes` advance. */
const PART_BYTES = 16 * MiB;
const PARTS_AT_ONCE = 256;
const MAX_SEGMENT_ID = 2 ** 32 - 1;

interface Item extends BatchRequest {
  status: BatchRequestStatus;
}

/** Fills `statuses`, and keeps them up to date. */
export function batchTransferWork(
  link: Link,
  requests: unknown,
  statuses: BatchRequestStatus[],
): Work<void> {
  if (!Array.isArray(requests) || requests.length > MAX_REQUESTS_PER_BATCH) {
    throw invalid(`a batch is an array of at most ${MAX_REQUESTS_PER_BATCH} requests`);
  }
  const items: Item[] = [];
  for (const request of requests as unknown[]) {
    const status: BatchRequestStatus = { state: 'WAITING', bytes: 0 };
    statuses.push(status);
    try {
      items.push({ ...checkRequest(request), status });
    } catch (error) {
      fail(status, 'INVALID', error);
    }
  }
  return {
    operation: 'transfer',
    writes: false,
    bytes: totalBytes(items.map(({ buffer }) => buffer)),
    async run(task) {
      for (const { status } of items) status.state = 'PENDING';
      if (items.length > 0) await admit(link, task, items);
      const parts = partsOf(items);
      const movers = Math.min(PARTS_AT_ONCE, Math.max(4, items.length));
      await Promise.all(Array.from({ length: movers }, () => moveParts(link, task, parts)));
      if (statuses.every(({ state }) => state === 'COMPLETE')) return;
      task.throwIfStopped();
      throw firstFailure(statuses);
    },
  };
}

function checkRequest(request: unknown): BatchRequest {
  const { opcode, buffer, segmentId, offset } = (request ?? {}) as Record<string, unknown>;
  if (opcode !== 'READ' && opcode !== 'WRITE') {
    throw invalid(`opcode must be 'READ' or 'WRITE', not ${shown(opcode)}`);
  }
  if (!isUint8Array(buffer) && !namesDevice(buffer)) {
    throw invalid('buffer must be a Uint8Array, such as a Buffer, or a DeviceBuffer');
  }
  return {
    opcode,
    buffer: isUint8Array(buffer) ? buffer : checkDeviceBuffer(buffer),
    segmentId: checkCount('segmentId', segmentId ?? null, MAX_SEGMENT_ID) ?? 0,
    offset: checkCount('offset', offset ?? null) ?? 0,
  };
}

async function admit(link: Link, scope: Scope, items: readonly Item[]): Promise<void> {
  const requests = items.map(({ opcode, buffer, segmentId, offset }): TransferRequest => ({
    opcode: opcode === 'READ' ? Opcode.OPCODE_READ : Opcode.OPCODE_WRITE,
    sourceSegmentId: 0,
    sourceOffset: 0,
    targetSegmentId: segmentId,
    targetOffset: offset,
    length: buffer.length,
  }));
  const { transfers } = await retrying(link, scope, () =>
    link.ask(scope, { checkTransfers: { requests } }),
  );
  items.forEach(({ status, buffer }, at) => {
    const { state, failure } = transfers?.requests.at(at) ?? {};
    if (state !== RequestState.REQUEST_STATE_PENDING) {
      fail(status, 'INVALID', failure ? fromFailure(failure) : invalid('the Master refused it'));
    } else if (buffer.length === 0) {
      status.state = 'COMPLETE';
    }
  });
}

function* partsOf(items: readonly Item[]): Generator<[Item, number]> {
  for (const item of items) {
    for (let at = 0; at < item.buffer.length && item.status.state === 'PENDING'; at += PART_BYTES) {
      yield [item, at];
    }
  }
}

/** Never rejects for a failed transfer, since the task must outlast every one that was begun. */
async function moveParts(link: Link, scope: Scope, parts: Iterable<[Item, number]>): Promise<void> {
  for (const [{ opcode, buffer, segmentId, offset, status }, at] of parts) {
    try {
      const part = partOf(buffer, at, at + PART_BYTES);
      const result = await link.move(scope, plainTransfer(opcode, part, segmentId, offset + at));
      if (result.state !== 'COMPLETE') {
        throw transferError(opcode === 'READ' ? 'read' : 'write to', result);
      }
      status.bytes += part.length;
      if (status.bytes === buffer.length) status.state = 'COMPLETE';
    } catch (error) {
      if (scope.reason) return;
      fail(status, 'FAILED', error);
    }
  }
}

function fail(status: BatchRequestStatus, state: 'INVALID' | 'FAILED', error: unknown): void {
  if (!(error instanceof TorteError)) throw error;
  // Until a stack is read, its frames keep the buffers alive.
  void error.stack;
  status.state = state;
  status.error ??= error;
}

function firstFailure(statuses: readonly BatchRequestStatus[]): TorteError {
  const failed = statuses.filter(({ state }) => state !== 'COMPLETE');
  const cause = failed[0].error ?? invalid('its buffer was detached');
  return new TorteError(
    cause.code,
    `${failed.length} of ${statuses.length} requests failed; ` +
      `request ${statuses.indexOf(failed[0])}: ${cause.message}`,
    { cause },
  );
}
