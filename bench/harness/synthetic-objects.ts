// Synthetic objects, which fill a Master's index with more than this machine could hold. Their
// blocks are in a segment that is registered over the real protocol but has no memory behind it, so
// they can be listed and deleted but never read. A few real objects, on real providers, are there
// to be read.

import { randomBytes } from 'node:crypto';
import { connect, type Store } from '../../packages/client';
import { Access } from '../../packages/protocol/auth/access';
import { formatAddress, parseAddressList } from '../../packages/runtime/address';
import { systemClock } from '../../packages/runtime/clock';
import { TorteError } from '../../packages/runtime/errors';
import { fromFailure } from '../../packages/protocol/failures';
import { grpcDial } from '../../packages/protocol/grpc/dial';
import { serveGrpc, unary, type GrpcServer } from '../../packages/protocol/grpc/server';
import { MasterCalls } from '../../packages/protocol/grpc/master-calls';
import {
  BufProviderService,
  Tier,
  type Allocate,
  type Commit,
  type Result,
} from '../../packages/protocol/messages';
import type { Request } from '../../packages/protocol/session/operation-log';
import { Session } from '../../packages/protocol/session/session';
import { GiB, KiB } from '../../packages/runtime/sizes';

const OBJECT_BYTES = 16 * KiB;
const KEY_BYTES = 48;
const REAL_OBJECTS = 8;
const PUTS_IN_FLIGHT = 4096;
const CALL_TIMEOUT_MS = 30_000;
const CONFIG = { dramReplicas: 1, nvmeofReplicas: 0, flush: 0 };
const CHECKSUMS = Buffer.alloc(4);
const ignore = (): void => undefined;
const OPEN = new Access();
export const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore };

const KEY_FILLER = Buffer.alloc(KEY_BYTES, 'k');

/** The number in decimal, padded in front. */
export function keyOf(number: number): Buffer {
  const key = Buffer.allocUnsafe(KEY_BYTES);
  key.set(KEY_FILLER);
  let [rest, at] = [number, KEY_BYTES];
  do key[--at] = 0x30 + (rest % 10);
  while ((rest = Math.floor(rest / 10)) > 0);
  return key;
}

export function allocation(avoid: number[]): Allocate {
  return { offset: 0, length: OBJECT_BYTES, config: CONFIG, follows: 0, ahead: false, avoid };
}

export function commitOf(key: Buffer, grantId: number): Commit {
  return {
    key,
    allocations: [grantId],
    config: CONFIG,
    checksums: CHECKSUMS,
    repeatable: false,
    ttlMs: 0,
    unevictable: false,
  };
}

export class SyntheticObjects {
  private readonly uid = randomBytes(16);
  private readonly session: Session;
  private readonly real = new Map<string, Buffer>();
  realSegments: number[] = [];
  private segmentId?: number;
  private puts = 0;

  /** `master` is as `connect` takes it. The cluster needs one real provider. */
  static async fill(
    master: string,
    count: number,
    signal?: AbortSignal,
  ): Promise<SyntheticObjects> {
    const objects = await SyntheticObjects.open(master, count);
    try {
      await objects.put(count, signal);
      return objects;
    } catch (error) {
      objects.close();
      throw error;
    }
  }

  /** Lends room for `count` objects, and puts only the real ones. */
  static async open(master: string, count: number): Promise<SyntheticObjects> {
    let joined: Session | undefined;
    const handlers = { setupSegment: unary(() => ({})), fence: unary(() => ({ cutOff: true })) };
    const names = { name: 'torte.v1.BufProvider', protoFile: 'torte/v1/buf_provider.proto' };
    const service = {
      ...names,
      definition: BufProviderService,
      handlers,
      lease: () => joined?.lease,
    };
    const server = await serveGrpc({ host: '127.0.0.1', port: 0 }, service, SILENT, OPEN);
    const objects = new SyntheticObjects(master, count, server);
    try {
      joined = objects.session;
      await objects.putReal(master);
      await objects.lend();
      return objects;
    } catch (error) {
      objects.close();
      throw error;
    }
  }

  private constructor(
    master: string,
    private readonly count: number,
    private readonly server: GrpcServer,
  ) {
    const place = { host: 'synthetic', zone: '' };
    const address = formatAddress(server.bound.host, server.bound.port);
    const addresses = { controlAddress: address, dataAddress: address, shmSocket: '' };
    const provider = { name: 'synthetic', ...place, ...addresses, key: randomBytes(32) };
    this.session = new Session(
      { addresses: parseAddressList(master), dial: grpcDial(OPEN, 'provider'), clock: systemClock },
      {
        introduce: () => ({ ...place, provider, segmentUids: [this.uid] }),
        welcomed: () => this.segmentId && this.session.declareServing([this.segmentId], ignore),
        announced: ignore,
        interrupted: ignore,
      },
    );
  }

  /** Goes on through the keys, and so overwrites them once all are there. */
  async put(count: number, signal?: AbortSignal): Promise<void> {
    const end = this.puts + count;
    const allocate = allocation(this.realSegments);
    const lane = async (): Promise<void> => {
      while (this.puts < end) {
        signal?.throwIfAborted();
        const key = keyOf(this.puts++ % this.count);
        const { id } = await this.ask({ allocate });
        await this.ask({ commit: commitOf(key, id) });
      }
    };
    await Promise.all(Array.from({ length: PUTS_IN_FLIGHT }, lane));
  }

  /** Gets one real object, and checks its bytes. */
  async readOne(store: Store): Promise<void> {
    const [[key, bytes]] = this.real;
    await store.stat(key); // A cached plan would let the get succeed with no Master.
    await expectObject(store, key, bytes);
  }

  /** Throws unless the Master has every object. */
  async verify(store: Store): Promise<void> {
    for (const [key, bytes] of this.real) await expectObject(store, key, bytes);
    const [{ objects }, expected] = [await store.status(), this.count + REAL_OBJECTS];
    if (objects !== expected) {
      throw new TorteError('CORRUPT', `the Master has ${objects} objects, and not ${expected}`);
    }
  }

  close(): void {
    this.session.close();
    this.server.close();
  }

  private async putReal(master: string): Promise<void> {
    const store = await connect({ master });
    try {
      for (let n = 0; n < REAL_OBJECTS; n++) this.real.set(`real/${n}`, randomBytes(OBJECT_BYTES));
      await Promise.all([...this.real].map(([key, bytes]) => store.put(key, bytes)));
      const { providers } = await store.status();
      this.realSegments = providers.flatMap(({ segments }) => segments.map(({ id }) => id));
    } finally {
      await store.close();
    }
  }

  private async lend(): Promise<void> {
    const { session, uid } = this;
    session.open();
    await new Promise<void>((resolve) => session.onRenewal(resolve));
    const calls = new MasterCalls(session, OPEN, 'provider');
    const sizeBytes = 2 * this.count * OBJECT_BYTES + 16 * GiB;
    const request = { lease: session.lease, uid, tier: Tier.TIER_DRAM, sizeBytes, sequence: 0 };
    const { segmentId } = await calls
      .call((master) => master.registerSegment.bind(master), request, CALL_TIMEOUT_MS)
      .finally(() => calls.close());
    this.segmentId = segmentId;
    await new Promise((resolve) => session.declareServing([segmentId], resolve));
  }

  private ask(request: Request): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.session.request(request, (result) =>
        result.failure ? reject(fromFailure(result.failure)) : resolve(result),
      );
    });
  }
}

async function expectObject(store: Store, key: string, bytes: Buffer): Promise<void> {
  if ((await store.get(key))?.data.equals(bytes)) return;
  throw new TorteError('CORRUPT', `${key} did not read back as it was put`);
}
