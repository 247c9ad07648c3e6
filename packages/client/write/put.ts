// The put operation: allocates space, writes the bytes and commits. If it fails, the space is
// released when no write can still land in it, and otherwise handed to the Master to fence.

import type { Fault } from '../../engine';
import { checksumBytes, MAX_ALLOCATION_BYTES } from '../../protocol/limits';
import { NO_BYTES, type ReplicateConfig } from '../../protocol/messages';
import { transferError, type Link } from '../link';
import { retrying } from '../tasks/retry';
import type { Scope } from '../tasks/scope';
import { slice, type Span } from '../spans';

export interface PutRequest {
  key: Buffer;
  config: ReplicateConfig;
  ifVersion: number | undefined;
  ttlMs: number;
  unevictable: boolean;
}

/** A range of the object, every copy of which has been acknowledged. */
export interface Part {
  allocation: number;
  checksums: Buffer;
}

export interface PartRequest {
  offset: number;
  length: number;
  buffers: readonly Span[];
  config: ReplicateConfig;
  /** Shared by the parts of one put: its latest allocation, and the segments that have failed it. */
  trail: { follows: number; avoid: number[]; objectBytes?: number };
}

/** Gives the new version. */
export function put(
  link: Link,
  scope: Scope,
  request: PutRequest,
  buffers: readonly Span[],
  size: number,
): Promise<number> {
  const { config } = request;
  const trail = {
    follows: 0,
    avoid: [],
    objectBytes: size > MAX_ALLOCATION_BYTES ? size : undefined,
  };
  return retrying(link, scope, async () => {
    const parts: Part[] = [];
    try {
      for (let offset = 0; offset < size; offset += MAX_ALLOCATION_BYTES) {
        const length = Math.min(MAX_ALLOCATION_BYTES, size - offset);
        const range = length === size ? buffers : slice(buffers, offset, length);
        parts.push(await writePart(link, scope, { offset, length, buffers: range, config, trail }));
      }
      return await commit(link, scope, request, parts, true);
    } catch (error) {
      for (const { allocation } of parts) link.session.release(allocation);
      throw error;
    }
  });
}

export async function writePart(link: Link, scope: Scope, part: PartRequest): Promise<Part> {
  const { offset, length, buffers, config, trail } = part;
  const { follows, avoid, objectBytes } = trail;
  const first = offset === 0 && follows === 0 && objectBytes === undefined;
  const { id, plan, evicts } =
    (first ? link.spares.take(length, config) : undefined) ??
    (await link.ask(scope, {
      allocate: { offset, length, config, follows, avoid, objectBytes, ahead: false },
    }));
  link.spares.inCache = evicts;
  trail.follows = id;
  const checksums = Buffer.allocUnsafe(checksumBytes(length));
  let faults: readonly Fault[] = [];
  try {
    // A new lease may have begun since the answer came, and its credentials must not serve this plan.
    if (!link.session.holds(id)) throw transferError('write to', { state: 'CANCELED', faults });
    const transfer = { opcode: 'WRITE' as const, plan, start: offset, length, buffers, checksums };
    const result = await link.move(scope, transfer, avoid);
    if (result.state === 'COMPLETE') return { allocation: id, checksums };
    faults = result.faults;
    throw scope.reason ?? transferError('write to', result);
  } catch (error) {
    trail.avoid = [...new Set([...trail.avoid, ...segmentsOf(faults, 'canceled')])];
    if (faults.length > 0 && !scope.reason) link.spares.giveBack();
    abandon(link, id, faults);
    throw error;
  }
}

export async function commit(
  link: Link,
  scope: Scope,
  put: PutRequest,
  parts: readonly Part[],
  repeatable: boolean,
): Promise<number> {
  const allocations = parts.map(({ allocation }) => allocation);
  const checksums =
    parts.length > 1
      ? Buffer.concat(parts.map((p) => p.checksums))
      : (parts[0]?.checksums ?? NO_BYTES);
  const { key, config, ifVersion, ttlMs, unevictable } = put;
  const request = {
    key,
    allocations,
    config,
    checksums,
    ifVersion,
    repeatable,
    ttlMs,
    unevictable,
  };
  return (await link.ask(scope, { commit: request })).version;
}

function abandon({ session }: Link, allocation: number, faults: readonly Fault[]): void {
  if (faults.length === 0 || !session.holds(allocation)) return session.release(allocation);
  const open = faults.filter(({ connectionId }) => connectionId !== 0);
  const distinct = new Map(
    open.map((fault) => [`${fault.segmentId}/${fault.connectionId}`, fault]),
  );
  const connections = [...distinct.values()];
  const failedSegments = segmentsOf(faults, 'canceled', 'no-transport');
  session.request({ abort: { allocation, connections, failedSegments } }, () => undefined);
}

function segmentsOf(faults: readonly Fault[], ...except: Fault['cause'][]): number[] {
  const counted = faults.filter(({ cause }) => cause !== 'device' && !except.includes(cause));
  return [...new Set(counted.map(({ segmentId }) => segmentId))];
}
