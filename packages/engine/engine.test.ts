import { execFile } from 'node:child_process';
import { randomBytes, createHmac, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packPlan } from '../protocol/plan';
import { KiB, MiB, TiB } from '../runtime/sizes';
import {
  addressOf,
  allocate,
  createDramSegment,
  Engine,
  register,
  SegmentServer,
  type SegmentMedium,
  type Transfer,
  type TransferResult,
  type Transport,
} from './index';

const SEGMENT_BYTES = 8 * MiB;
const MEMBER_ID = 7;
const key = randomBytes(32);
const clusterId = randomBytes(16);

let medium: SegmentMedium;
let server: SegmentServer;
let shmSocket: string;
let engines: Engine[];

beforeEach(async () => {
  engines = [];
  shmSocket = `@torte-test-${randomUUID()}`;
  medium = await createDramSegment(SEGMENT_BYTES);
  server = new SegmentServer({ host: '127.0.0.1', port: 0, key, shmSocket });
  server.serve(clusterId, 1, medium);
});

afterEach(async () => {
  await Promise.all(engines.map((engine) => engine.close()));
  await server.close();
  medium.close();
});

function connect(transport: Transport): Engine {
  const engine = new Engine({ transports: [transport] });
  engines.push(engine);
  const member = Buffer.alloc(8);
  member.writeUInt32LE(MEMBER_ID);
  engine.setIdentity({ clusterId, memberId: MEMBER_ID });
  engine.addSegment({
    id: 1,
    sizeBytes: SEGMENT_BYTES,
    dataAddress: `localhost:${server.port}`,
    shmSocket,
    credential: createHmac('sha256', key).update(clusterId).update(member).digest(),
  });
  return engine;
}

function whole(opcode: Transfer['opcode'], buffer: Buffer, checksums?: Buffer): Transfer {
  const { length } = buffer;
  const plan = packPlan([{ sourceOffset: 0, segmentId: 1, targetOffset: 0, length, rank: 0 }]);
  return { opcode, plan, start: 0, length, buffers: [buffer], checksums };
}

function run(engine: Engine, transfer: Transfer): Promise<TransferResult> {
  return new Promise((resolve) => engine.submit(transfer, resolve));
}

describe.each(['local', 'shm', 'tcp'] as const)('over %s', (transport) => {
  it('reads back what it wrote, and says how the bytes went', async () => {
    const engine = connect(transport);
    const value = randomBytes(3 * MiB + 5);
    const checksums = Buffer.alloc(4 * Math.ceil(value.length / (64 * KiB)));
    const back = allocate(value.length);
    const clean = { state: 'COMPLETE', faults: [] };
    expect(await run(engine, whole('WRITE', value, checksums))).toEqual(clean);
    expect(await run(engine, whole('READ', back, checksums))).toEqual(clean);
    expect(back.equals(value)).toBe(true);
    expect(engine.transportOf(1)).toBe(transport);
    expect(engine.bytesByTransport()).toMatchObject({ [transport]: 2 * value.length, rdma: 0 });
  });

  it('names the fault when a member is fenced', async () => {
    expect(await server.fence(MEMBER_ID)).toBe(true);
    expect(await run(connect(transport), whole('WRITE', Buffer.alloc(10)))).toMatchObject({
      state: 'FAILED',
      faults: [{ cause: 'fenced', segmentId: 1, targetOffset: 0, connectionId: 0 }],
    });
  });
});

it('moves bytes from a raw address', async () => {
  const engine = connect('tcp');
  const value = randomBytes(100);
  const back = Buffer.alloc(200);
  await run(engine, whole('WRITE', value));
  const plan = packPlan([
    { sourceOffset: 0, segmentId: 1, targetOffset: 100, length: 100, rank: 0 },
  ]);
  const buffers = [{ address: medium.address!, length: 100 }];
  await run(engine, { opcode: 'WRITE', plan, start: 0, length: 100, buffers });
  await run(engine, whole('READ', back));
  expect(back).toEqual(Buffer.concat([value, value]));
});

it('moves a lone transfer along while the event loop is blocked', async () => {
  const engine = connect('tcp');
  const result = run(engine, whole('WRITE', randomBytes(MiB)));
  await new Promise((resolve) => process.nextTick(resolve));
  const [cell, untilMs] = [new Int32Array(new SharedArrayBuffer(4)), Date.now() + 10_000];
  while (engine.bytesByTransport().tcp === 0 && Date.now() < untilMs) Atomics.wait(cell, 0, 0, 5);
  expect(engine.bytesByTransport().tcp).toBe(MiB);
  expect((await result).state).toBe('COMPLETE');
});

it('delivers the results of pending transfers before close resolves', async () => {
  const engine = connect('tcp');
  const states: string[] = [];
  for (const size of [0, MiB]) {
    engine.submit(whole('READ', allocate(size)), (result) => states.push(result.state));
  }
  expect(states).toEqual([]);
  await engine.close();
  expect(states).toEqual(['CANCELED', 'CANCELED']);
  expect(() => engine.submit(whole('READ', allocate(1)), () => {})).toThrow(/closed/);
});

it('throws for a malformed transfer', () => {
  const engine = connect('tcp');
  const good = whole('WRITE', Buffer.alloc(10));
  const submit = (change: Partial<Transfer>) => () =>
    engine.submit({ ...good, ...change }, () => {});
  expect(submit({ plan: Buffer.alloc(5) })).toThrow(/whole number of requests/);
  expect(submit({ start: -1 })).toThrow(/start must be a whole number/);
  expect(submit({ buffers: [] })).toThrow(/less than the window/);
  expect(submit({ buffers: [{ address: 0n, length: 10 }] })).toThrow(/address/);
  expect(submit({ checksums: Buffer.alloc(3) })).toThrow(/too few checksums/);
});

it('names a taken port', () => {
  const options = { host: '127.0.0.1', port: server.port, key, shmSocket: '' };
  expect(() => new SegmentServer(options)).toThrow(expect.objectContaining({ code: 'EADDRINUSE' }));
});

it('refuses a segment that memory cannot hold', async () => {
  await expect(createDramSegment(512 * TiB)).rejects.toThrow(/cannot lend 512 TiB/);
});

it.each([1, 16 * KiB, 5 * MiB + 1])('allocates %d zeroed, page-aligned bytes', (size) => {
  const buffer = allocate(size);
  expect(buffer.equals(Buffer.alloc(size))).toBe(true);
  expect(addressOf(buffer) % 4096n).toBe(0n);
  register(buffer.fill(9)).close();
  expect(buffer.equals(Buffer.alloc(size, 9))).toBe(true);
});

it.each(['idle', 'exit', 'terminate', 'collect'])(
  'lets a process end cleanly without close: %s',
  async (scenario) => {
    const script = join(__dirname, 'testing/unclosed.mjs');
    const { stdout } = await promisify(execFile)(process.execPath, [script, scenario]);
    expect(stdout).toBe('done\n');
  },
);
