// A read that outlives its lease gives the exact old bytes or no bytes, though its blocks have been
// given to other objects.

import { TorteError } from 'torte';
import { MiB } from '../../packages/runtime/sizes';
import {
  blocksOf,
  expectIntact,
  fillPool,
  payload,
  TRANSPORTS,
  until,
  untilOnlyClient,
  untilPoolIsEmpty,
  withCluster,
  type Store,
} from '../testing';

const PATIENT_MS = 60_000;
const RANGE = { offset: MiB + 12_345, length: 2 * MiB + 1 };
const OBJECTS = [
  { key: 'whole', data: payload(1, 4 * MiB) },
  { key: 'range', data: payload(2, 4 * MiB) },
  ...Array.from({ length: 8 }, (_, i) => ({ key: `batch/${i}`, data: payload(10 + i, MiB) })),
];
const KEYS = OBJECTS.map(({ key }) => key);
/** What the plans of all the reads come to, at least: far more than renewals of a lease. */
const PLAN_BYTES = 1200;

async function putObjects(store: Store): Promise<void> {
  await Promise.all(OBJECTS.map(({ key, data }) => store.put(key, data)));
}

/** Starts whole, range and batched reads, each of which ends as `old`, `wrong` or a failure. */
function startReads(reader: Store): Promise<string[]> {
  const judge = (read: Promise<Buffer | null | undefined>, old: Buffer) =>
    read.then(
      (data) => (!data ? 'missing' : data.equals(old) ? 'old' : 'wrong'),
      (error: unknown) => (error instanceof TorteError ? error.code : String(error)),
    );
  const [whole, range, ...batch] = OBJECTS;
  return Promise.all([
    judge(
      reader.get(whole.key).then((got) => got?.data),
      whole.data,
    ),
    judge(
      reader.get(range.key, RANGE).then((got) => got?.data),
      range.data.subarray(RANGE.offset, RANGE.offset + RANGE.length),
    ),
    ...batch.map(({ key, data }) => {
      const buffer = Buffer.alloc(data.length);
      return judge(
        reader.getInto(key, buffer).then((got) => got && buffer),
        data,
      );
    }),
  ]);
}

async function reuseBlocks(store: Store, keys: string[]) {
  const old = await blocksOf(store, keys);
  await Promise.all(keys.map((key) => store.del(key)));
  await untilPoolIsEmpty(store);
  const fillers = await fillPool(store, MiB);
  const reused = await blocksOf(
    store,
    fillers.map(({ key }) => key),
  );
  expect(reused).toEqual(expect.arrayContaining(old));
  return fillers;
}

function expectOldOrNothing(outcomes: string[]): void {
  // CORRUPT would blame the provider for what was the reader's own delay.
  for (const outcome of outcomes) expect(outcome).toMatch(/^(old|missing|UNAVAILABLE|TIMEOUT)$/);
}

describe.each(TRANSPORTS)('over %s', (transport) => {
  test('plans that arrive after the lease has ended read no other object', () =>
    withCluster({ lease: '1s', memory: '32MiB' }, async (cluster) => {
      const store = await cluster.connect();
      await putObjects(store);
      const control = await cluster.proxy(cluster.address);
      const reader = await cluster.connect({ master: control.address, transports: [transport] });
      await reader.get('whole');

      control.hold('down');
      const reads = startReads(reader);
      await until(() => control.heldBytes('down') >= PLAN_BYTES);
      control.hold('up');
      await untilOnlyClient(store);
      const [filler] = await reuseBlocks(store, KEYS);
      control.release();

      expectOldOrNothing(await reads);
      await expectIntact(reader, [filler]);
    }));

  test('a reader frozen in the middle of a transfer reads no other object', () =>
    withCluster({ lease: '1s', memory: '64MiB' }, async (cluster) => {
      const store = await cluster.connect();
      const sizeBytes = 24 * MiB;
      await store.put('large', payload(1, sizeBytes));
      const reader = cluster.script(
        async ({ torte, payload, args: { transport, sizeBytes }, say }) => {
          const store = await torte.connect({ transports: [transport] });
          const old = payload(1, sizeBytes);
          const moved = () => store.bytesByTransport()[transport];
          const part = sizeBytes / 8;
          const ranges = [
            [0, sizeBytes],
            [12_345, sizeBytes / 2],
          ];
          for (let i = 0; i < 8; i++) ranges.push([i * part, part]);
          for (let frozen = false; !frozen;) {
            const before = moved();
            const reads = ranges.map(([offset, length]) =>
              store.get('large', { offset, length }).then(
                (got) =>
                  !got
                    ? 'missing'
                    : got.data.equals(old.subarray(offset, offset + length))
                      ? 'old'
                      : 'wrong',
                (error) => error.code,
              ),
            );
            while (moved() === before) await new Promise(setImmediate);
            frozen = moved() - before < sizeBytes;
            if (frozen) process.kill(process.pid, 'SIGSTOP');
            const outcomes = await Promise.all(reads);
            if (frozen) say(outcomes);
          }
          await store.close();
        },
        { transport, sizeBytes },
      );

      await reader.frozen();
      await untilOnlyClient(store);
      await reuseBlocks(store, ['large']);
      reader.resume();

      expectOldOrNothing(await reader.hear<string[]>());
      expect(await reader.exited).toMatchObject({ code: 0 });
    }));
});

test('requests that reach the provider after the lease has ended read no other object', () =>
  withCluster({ lease: '1s', providers: [{ memory: '32MiB', proxied: true }] }, async (cluster) => {
    const store = await cluster.connect({ transports: ['shm'] });
    await putObjects(store);
    const data = cluster.providers[0].proxy!;
    const control = await cluster.proxy(cluster.address);
    const reader = await cluster.connect({
      master: control.address,
      transports: ['tcp'],
      stallMs: PATIENT_MS,
    });
    await reader.get('whole');

    data.hold('up');
    const reads = startReads(reader);
    await until(() => data.heldBytes('up'));
    control.hold('up');
    await untilOnlyClient(store);
    await reuseBlocks(store, KEYS);
    data.release();
    control.release();

    expectOldOrNothing(await reads);
  }));

test('a slow reader that keeps its lease keeps its blocks, and gets the old bytes', () =>
  withCluster({ providers: [{ memory: '32MiB', proxied: true }] }, async (cluster) => {
    const store = await cluster.connect({ transports: ['shm'] });
    await putObjects(store);
    const data = cluster.providers[0].proxy!;
    const reader = await cluster.connect({ transports: ['tcp'], stallMs: PATIENT_MS });
    // Opens every connection, since a handshake is given up on sooner than a transfer.
    await reader.get('range', { length: 4 * MiB - 1 });

    data.hold('up');
    const reads = startReads(reader);
    await until(() => data.heldBytes('up'));
    await reader.exists(['a round trip behind every lookup']);
    await Promise.all(KEYS.map((key) => store.del(key)));
    const fillers = await fillPool(store, MiB);
    data.release();

    expect(await reads).toEqual(KEYS.map(() => 'old'));
    await expectIntact(store, fillers);
    await Promise.all(fillers.map(({ key }) => store.del(key)));
    await untilPoolIsEmpty(store);
  }));
