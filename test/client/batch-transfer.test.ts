// Two applications that read and write each other's own memory.

import { status as grpcStatus } from '@grpc/grpc-js';
import type { BatchRequest } from 'torte';
import {
  AsyncBatchTransferResponse,
  Opcode,
  QueryTaskResponse,
  RequestState,
} from '../../packages/protocol/messages';
import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, expectFailure, payload, sharedCluster, until } from '../testing';
import type { Cluster, Store } from '../testing';
import { callRaw, MASTER, rawClient } from '../testing/clients/raw-grpc';

const onCluster = sharedCluster({ memory: '16MiB' });
const SIZE = 20 * MiB + 3;

const run = (store: Store, ...requests: BatchRequest[]) =>
  store.waitTask(store.asyncBatchTransfer(requests));

/** Exposes payload 1 and then, each time it is asked, says which payload it holds. */
async function startPeer(cluster: Cluster) {
  const peer = cluster.script(async (context) => {
    const store = await context.torte.connect();
    const memory = context.payload(1, context.args);
    const exposure = await store.expose(memory);
    context.say(exposure.segmentId);
    while (await context.hear()) {
      context.say([1, 2].find((seed) => memory.equals(context.payload(seed, context.args))) ?? 0);
    }
    await store.close();
  }, SIZE);
  return { peer, segmentId: await peer.hear<number>() };
}

async function managedSegment(store: Store): Promise<number> {
  const segments = (await store.status()).providers.flatMap((provider) => provider.segments);
  return segments.find(({ tier }) => tier === 'dram')!.id;
}

test("one process reads and writes another's memory, at any alignment", () =>
  onCluster(async (cluster) => {
    const [{ peer, segmentId }, store] = await Promise.all([startPeer(cluster), cluster.connect()]);
    const [whole, few] = [Buffer.alloc(SIZE), Buffer.alloc(5)];
    const read = await run(
      store,
      { opcode: 'READ', buffer: whole, segmentId, offset: 0 },
      { opcode: 'READ', buffer: few, segmentId, offset: SIZE - 5 },
      { opcode: 'READ', buffer: Buffer.alloc(0), segmentId, offset: SIZE },
    );
    expect(read).toMatchObject({ kind: 'batchTransfer', state: 'COMPLETE' });
    expect(read.requests).toEqual([SIZE, 5, 0].map((bytes) => ({ state: 'COMPLETE', bytes })));
    expectBytes(whole, payload(1, SIZE));
    expectBytes(few, whole.subarray(SIZE - 5));

    const next = payload(2, SIZE);
    const writes: BatchRequest[] = [];
    for (let offset = 0; offset < SIZE; offset += 33_333) {
      const buffer = next.subarray(offset, offset + 33_333);
      writes.push({ opcode: 'WRITE', buffer, segmentId, offset });
    }
    expect((await run(store, ...writes)).state).toBe('COMPLETE');
    peer.say(true);
    expect(await peer.hear()).toBe(2);
    peer.say(false);
    expect(await peer.exited).toEqual({ code: 0, signal: null });
  }));

test('a batch that waits on a stopped peer shows its progress, and can be canceled or time out', () =>
  onCluster(async (cluster) => {
    const store = await cluster.connect({ stallMs: 60_000 });
    const [{ peer, segmentId }, own] = await Promise.all([
      startPeer(cluster),
      store.expose(Buffer.alloc(64)),
    ]);
    const read = (id: number): BatchRequest => ({
      opcode: 'READ',
      buffer: Buffer.alloc(64),
      segmentId: id,
      offset: 0,
    });
    await peer.freeze();
    const id = store.asyncBatchTransfer([read(segmentId), read(own.segmentId)]);
    const first = store.queryTask(id);
    await until(() => store.queryTask(id).requests![1].state === 'COMPLETE');
    expect(first.requests).toMatchObject([{ state: 'WAITING' }, { state: 'WAITING' }]);
    expect(store.queryTask(id)).toMatchObject({
      state: 'PENDING',
      requests: [{ state: 'PENDING', bytes: 0 }, { bytes: 64 }],
    });
    store.cancelTask(id);
    expect(await store.waitTask(id)).toMatchObject({
      state: 'CANCELED',
      requests: [{ state: 'CANCELED' }, { state: 'COMPLETE' }],
    });
    const late = store.asyncBatchTransfer([read(segmentId)], { timeoutMs: 100 });
    expect(await store.waitTask(late)).toMatchObject({
      state: 'TIMEOUT',
      requests: [{ state: 'TIMEOUT' }],
    });
    await peer.kill();
    expect(await run(store, read(segmentId))).toMatchObject({ state: 'FAILED' });
  }));

test('managed space, bad ranges and closed segments are refused, while other requests run', () =>
  onCluster(async (cluster) => {
    const [owner, store] = await Promise.all([cluster.connect(), cluster.connect()]);
    await store.put('kept', payload(3, MiB));
    const [memory, closed] = [Buffer.alloc(8), Buffer.alloc(8)];
    const [{ segmentId }, gone] = await Promise.all([owner.expose(memory), owner.expose(closed)]);
    const good: BatchRequest = { opcode: 'WRITE', buffer: Buffer.from('ab'), segmentId, offset: 1 };
    expect((await run(store, { ...good, segmentId: gone.segmentId, offset: 0 })).state).toBe(
      'COMPLETE',
    );
    await gone.close();

    const { state, error, requests } = await run(
      store,
      { ...good, segmentId: await managedSegment(store) },
      { ...good, offset: 7 },
      { ...good, offset: -1 },
      { ...good, segmentId: gone.segmentId },
      good,
    );
    expect([state, error?.message]).toEqual(['FAILED', expect.stringMatching(/4 of 5/)]);
    expect(requests!.map((request) => [request.state, request.error?.code])).toEqual([
      ['INVALID', 'DENIED'],
      ['INVALID', 'INVALID'],
      ['INVALID', 'INVALID'],
      ['INVALID', 'NOT_FOUND'],
      ['COMPLETE', undefined],
    ]);
    expect([memory, closed].map(String)).toEqual(['\0ab\0\0\0\0\0', 'ab\0\0\0\0\0\0']);
    expectBytes((await store.get('kept'))?.data, payload(3, MiB));
    await expectFailure(store.expose(Buffer.alloc(0)), 'INVALID', /one byte/);
    expect(store.queryTask(store.asyncBatchTransfer(good as never)).state).toBe('INVALID');
  }));

test("the Master forwards a third party's batch to the owner of its source", () =>
  onCluster(async (cluster) => {
    const [{ peer, segmentId }, store] = await Promise.all([startPeer(cluster), cluster.connect()]);
    const memory = Buffer.concat([payload(2, SIZE), Buffer.alloc(100)]);
    const own = await store.expose(memory);
    const client = rawClient(cluster);
    const call = (method: string, request: object) =>
      callRaw(client, MASTER[method].path, MASTER[method].requestSerialize(request));
    const transfer = async (changes: object) => {
      const requests = [{ sourceSegmentId: own.segmentId, targetSegmentId: segmentId, ...changes }];
      const task = AsyncBatchTransferResponse.decode(
        await call('AsyncBatchTransfer', { requests }),
      );
      return until(async () => {
        const { status } = QueryTaskResponse.decode(await call('QueryTask', task));
        return status?.done && status.requests;
      });
    };

    const read = { opcode: Opcode.OPCODE_READ, sourceOffset: SIZE, targetOffset: 7, length: 100 };
    const state = RequestState.REQUEST_STATE_COMPLETE;
    expect(await transfer(read)).toMatchObject([{ state, bytes: 100 }]);
    expectBytes(memory.subarray(SIZE), payload(1, SIZE).subarray(7, 107));
    const write = { opcode: Opcode.OPCODE_WRITE, length: SIZE };
    expect(await transfer(write)).toMatchObject([{ state, bytes: SIZE }]);
    peer.say(true);
    expect(await peer.hear()).toBe(2);

    const managed = await managedSegment(store);
    for (const [changes, code] of [
      [{ targetSegmentId: managed }, grpcStatus.PERMISSION_DENIED],
      [{ sourceSegmentId: managed }, grpcStatus.PERMISSION_DENIED],
      [{ length: 101 }, grpcStatus.INVALID_ARGUMENT],
    ] as const) {
      await expect(transfer({ ...read, ...changes })).rejects.toMatchObject({ code });
    }
  }));
