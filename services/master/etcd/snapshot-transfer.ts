// Carries a Master's newest snapshot to one that is too far behind. A snapshot holds the keys from
// which credentials come, so it goes only to a caller that knows the cluster's id from etcd.

import { Readable, type Writable } from 'node:stream';
import type { ServerWritableStream } from '@grpc/grpc-js';
import type { Access } from '../../../packages/protocol/auth/access';
import { messageOf, TorteError } from '../../../packages/runtime/errors';
import { asRole, openClient } from '../../../packages/protocol/grpc/client';
import { toStatus } from '../../../packages/protocol/grpc/errors';
import {
  MasterClient,
  type FetchSnapshotRequest,
  type FetchSnapshotResponse,
} from '../../../packages/protocol/messages';
import { sameSecret } from '../../../packages/protocol/auth/secrets';
import type { Disk, DiskFile } from '../journal/disk';
import { filesOf } from '../journal/frames';
import { clusterOf } from './identity';

const CHUNK_BYTES = 2 ** 20;
const SILENCE_MS = 5000;

export function serveSnapshot(
  disk: Disk,
  call: ServerWritableStream<FetchSnapshotRequest, FetchSnapshotResponse>,
): void {
  const fail = (error: unknown): void => {
    const known = error instanceof TorteError;
    call.emit('error', toStatus(known ? error : new TorteError('UNAVAILABLE', messageOf(error))));
  };
  try {
    const file = openNewest(disk, call.request.clusterId);
    const chunks = Readable.from(chunksOf(file), { highWaterMark: 1 });
    chunks.on('close', () => file.close()).on('error', fail);
    call.on('cancelled', () => chunks.destroy());
    chunks.pipe(call as Writable);
  } catch (error) {
    fail(error);
  }
}

function openNewest(disk: Disk, clusterId: string): DiskFile {
  const [own, given] = [Buffer.from(clusterOf(disk) ?? ''), Buffer.from(clusterId)];
  if (own.length === 0 || !sameSecret(own, given))
    throw new TorteError('DENIED', 'snapshots go only to Masters of the same cluster in etcd');
  const newest = filesOf(disk.list(), 'snapshot').at(-1);
  if (!newest) throw new TorteError('NOT_FOUND', 'this Master has no snapshot yet');
  return disk.open(newest.name);
}

function* chunksOf(file: DiskFile): Generator<FetchSnapshotResponse> {
  for (let at = 0; at < file.size; at += CHUNK_BYTES)
    yield { chunk: file.read(at, Math.min(CHUNK_BYTES, file.size - at)) };
}

export async function* fetchSnapshot(
  access: Access,
  address: string,
  clusterId: string,
): AsyncGenerator<Buffer> {
  const client = openClient(MasterClient, address, access, asRole(access, 'admin'));
  const call = client.fetchSnapshot({ clusterId });
  call.on('error', () => undefined); // The loop below throws it, unless it has already ended.
  const silence = setTimeout(() => call.cancel(), SILENCE_MS);
  try {
    for await (const { chunk } of call as AsyncIterable<FetchSnapshotResponse>) {
      silence.refresh();
      yield chunk;
    }
  } finally {
    clearTimeout(silence);
    call.cancel();
    client.close();
  }
}
