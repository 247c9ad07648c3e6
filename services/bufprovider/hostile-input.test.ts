import { createHash } from 'node:crypto';
import { allocate, Engine, SegmentDirectory, SegmentServer } from '../../packages/engine';
import { systemClock } from '../../packages/runtime/clock';
import { TorteError } from '../../packages/runtime/errors';
import type * as grpcServer from '../../packages/protocol/grpc/server';
import { BufProviderService, Lease, Tier } from '../../packages/protocol/messages';
import { packPlan } from '../../packages/protocol/plan';
import type { Session } from '../../packages/protocol/session/session';
import { KiB } from '../../packages/runtime/sizes';
import { HostileMessages } from '../../packages/protocol/testing/hostile-messages';
import { BatchRunner } from './transfers/batch-runner';
import { providerService } from './grpc-service';
import { distrustOf, encodeHeader, HEADER_BYTES, parseHeader } from './kept/header';
import { Claims } from './nvmeof/claims';
import { BLOCK_BYTES, type Trailer } from './nvmeof/trailer';

// The real wrapper lets any error but a TorteError end the process.
jest.mock('../../packages/protocol/grpc/server', () => ({
  ...jest.requireActual<typeof grpcServer>('../../packages/protocol/grpc/server'),
  unary: (handle: unknown) => handle,
}));

const ROUNDS = 50 * Number(process.env.PROPERTY_SEEDS ?? 24);
let state = 1;
const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;

test('any call to a provider is answered, or refused with a TorteError', async () => {
  const lease = { clusterId: Buffer.alloc(16, 1), memberId: 1, secret: Buffer.alloc(16, 2) };
  const engine = new Engine({ transports: ['tcp'] });
  const server = new SegmentServer({
    host: '127.0.0.1',
    port: 0,
    shmSocket: '',
    key: Buffer.alloc(32),
  });
  const directory = new SegmentDirectory(engine);
  directory.beginLease(lease);
  const disk = { tier: Tier.TIER_SSD, medium: { sizeBytes: 1024 * KiB } };
  const segmentOf = (id: number) => (id === 1 ? disk : undefined);
  const batches = new BatchRunner({ engine, clock: systemClock, allocate, segmentOf });
  const session = { lease, attempt: 1, connected: true } as Session;
  const rest = { registrar: { directWriters: [] }, stopping: new AbortController().signal };
  const { handlers } = providerService({ session, engine, server, directory, batches, ...rest });
  let [batchId, sequence] = [10, 1];
  const plan = packPlan([{ sourceOffset: 0, targetOffset: 0, length: KiB, segmentId: 2, rank: 0 }]);
  const make: HostileMessages = new HostileMessages(
    random,
    {
      lease: () => Buffer.from(Lease.encode(lease).finish()),
      ...{ attempt: () => 1, sequence: () => sequence, batchId: () => (batchId += make.below(2)) },
      ...{ credential: () => make.bytes(32), backing: () => undefined, length: () => KiB },
      ...{ opcode: () => 1, sourceSegmentId: () => make.below(2), start: () => 0 },
      plan: () => make.pick([plan, make.mutate(plan)]),
    },
    {
      // Nothing but this test's own server is ever dialled.
      dataAddress: () => make.pick([`127.0.0.1:${server.port}`, `127.0.0.1:${server.port}`, '']),
      ...{ shmSocket: () => '', nvmeof: () => undefined, waitMs: () => make.below(2) },
      batchesThrough: () => make.below(batchId),
    },
  );
  const outcomes = new Set<string>();
  try {
    for (let round = 0; round < ROUNDS; round++) {
      const [name, method] = make.pick(Object.entries(BufProviderService));
      const request = method.requestDeserialize(make.encode(`${method.path.split('/')[2]}Request`));
      const handle = handlers[name] as (request: object) => Promise<never>;
      try {
        method.responseSerialize(await handle(request));
        if ('sequence' in request && request.sequence === sequence) sequence++;
        outcomes.add(name);
      } catch (error) {
        if (!(error instanceof TorteError)) throw error;
        outcomes.add(error.code);
      }
    }
  } finally {
    await batches.close();
    await Promise.all([engine.close(), server.close()]);
  }
  const reached = ['setupSegment', 'doBatchTransfer', 'batchTransferStatus', 'fence', 'DENIED'];
  expect([...outcomes]).toEqual(expect.arrayContaining(reached));
});

test('any kept header with a valid digest is refused, or reads back the same', () => {
  const make = new HostileMessages(random);
  const ids = { uid: make.bytes(16), clusterId: make.bytes(16), bootId: make.bytes(16) };
  const good = encodeHeader({ ...ids, sizeBytes: 4096, segmentId: 1, clean: true, writtenAtMs: 1 });
  const now = { bootId: ids.bootId, fileBytes: 8192, allocatedBytes: 8192 };
  const kinds = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    const body = Buffer.concat([make.mutate(good.subarray(0, 84))], HEADER_BYTES - 32);
    const header = parseHeader(Buffer.concat([body, createHash('sha256').update(body).digest()]));
    kinds.add(typeof header);
    if (typeof header === 'string') continue;
    expect(parseHeader(encodeHeader(header))).toEqual(header);
    if (!distrustOf(header, now)) expect(header).toMatchObject({ sizeBytes: 4096, clean: true });
  }
  expect(kinds.size).toBe(2);
});

test('any claim record on a namespace holds its slot until its token is in the goodbye', async () => {
  const make = new HostileMessages(random);
  const records = Array.from({ length: 200 }, () => Buffer.concat([make.bytes(120)], BLOCK_BYTES));
  const goodbyes = records.map((record, slot) => (slot % 2 ? record : make.bytes(16)));
  const trailer = {
    readRecords: () => Promise.resolve(records),
    read: () => Promise.resolve(goodbyes),
  };
  const claims = await Claims.load(trailer as unknown as Trailer);
  const held = (await claims.open(() => true)).map(({ slot }) => slot);
  expect(held).toEqual([...records.keys()].filter((slot) => slot % 2 === 0));
});
