// SSD copies and the backing store, here a directory, in both clients.

import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { KiB, MiB } from '../../../packages/runtime/sizes';
import { expectBytes, payload, until, usedBytes } from '../../testing';
import { ended, expectCode, type Client } from './testing/client';
import { forEachClient } from './testing/driver';
import { sharedStage, type Stage } from './testing/stage';

const DISK_HEADER_BYTES = 4096;
const VALUE = payload(1, 300_000);

const onStage = sharedStage({
  master: { flags: ['--backing', 'backing', '--lazy-delay', '1h', '--scrub-rate', '0'] },
  providers: ['p0', 'p1'].map((name) => ({ name, flags: ['--disk', `${name}.disk:16MiB`] })),
});

/** Damages the key's copy on the provider's disk, or its first. */
async function flipBit({ cluster, witness }: Stage, key: string, provider?: string): Promise<void> {
  const { blocks } = (await witness.stat(key, { blocks: true }))!;
  const block = blocks!.find((each) => each.provider === provider) ?? blocks![0];
  const fd = openSync(join(cluster.dir, `${block.provider}.disk`), 'r+');
  writeSync(
    fd,
    Buffer.of(VALUE[70_000] ^ 1),
    0,
    1,
    DISK_HEADER_BYTES + block.segmentOffset + 70_000,
  );
  closeSync(fd);
}

forEachClient((driver) => {
  const scenario = (name: string, body: (client: Client, stage: Stage) => Promise<void>) =>
    test(name, () =>
      onStage(driver, async (stage) => body(await driver.connect(stage.cluster.address), stage)),
    );

  scenario('an object moves between DRAM and SSD, and is read from either', async (client) => {
    const data = payload(2, 2 * MiB + 7);
    const version = await client.put('key', data, { dramReplicas: 1, nvmeofReplicas: 2 });
    expect(await client.stat('key')).toMatchObject({ dramReplicated: 1, nvmeofReplicated: 2 });
    expect(await ended(client, client.asyncReplicate('key', { dramReplicas: 0 }))).toMatchObject({
      state: 'COMPLETE',
      version,
      dramReplicated: 0,
      nvmeofReplicated: 2,
    });
    expectBytes(await client.get('key'), data);
    expectBytes(
      await client.get('key', { offset: MiB - 3, length: 70 * KiB }),
      data.subarray(MiB - 3, MiB - 3 + 70 * KiB),
    );
  });

  scenario(
    'a get reads past a corrupt SSD copy, and has the Master drop it',
    async (client, stage) => {
      const badBlocks = async () => (await stage.witness.status()).badBlocks;
      const before = await badBlocks();
      // A reader may prefer either copy, so each in turn is the bad one.
      for (let n = 0; (await badBlocks()) === before; n++) {
        await client.put(`key/${n}`, VALUE, { dramReplicas: 0, nvmeofReplicas: 2 });
        await flipBit(stage, `key/${n}`, `p${(n + (n >> 1)) % 2}`);
        expectBytes(await client.get(`key/${n}`), VALUE);
        expect(n).toBeLessThan(20);
      }
    },
  );

  scenario(
    'a corrupt only copy is CORRUPT, unless the backing store has the object',
    async (client, stage) => {
      const onSsd = { dramReplicas: 0, nvmeofReplicas: 1 };
      await client.put('alone', VALUE, onSsd);
      await client.put('flushed', VALUE, { ...onSsd, flush: 'eager' });
      await flipBit(stage, 'alone');
      await flipBit(stage, 'flushed');
      await expectCode(client.get('alone'), 'CORRUPT');
      expectBytes(await client.get('flushed'), VALUE);
    },
  );

  scenario('an eager put or replicate ends once the backing store has it', async (client) => {
    const put = await ended(client, client.asyncPut('put', VALUE, { flush: 'eager' }));
    expect(put).toMatchObject({ state: 'COMPLETE', flushed: true, dramReplicated: 1 });
    expect((await client.stat('put'))?.flushedVersion).toBe(put.version);

    const version = await client.put('later', VALUE);
    expect((await client.stat('later'))?.flushedVersion).toBe(-1);
    await client.replicate('later', { flush: 'eager' });
    expect(await client.stat('later')).toMatchObject({
      flushedVersion: version,
      config: { dramReplicas: 1, flush: 'eager' },
    });
  });

  scenario(
    'a lazy put ends first, and its status follows the flush that sync brings on',
    async (client) => {
      const { id, version, ...put } = await ended(
        client,
        client.asyncPut('lazy', VALUE, { flush: 'lazy' }),
      );
      expect(put).toMatchObject({ state: 'COMPLETE', flushed: false });
      await client.sync();
      expect((await client.stat('lazy'))?.flushedVersion).toBe(-1);
      await client.sync({ flush: true });
      expect((await client.stat('lazy'))?.flushedVersion).toBe(version);
      await until(async () => (await client.queryTask(id)).flushed);
    },
  );

  scenario(
    'an object that lives only in the backing store is read whole and in ranges',
    async (client, { witness }) => {
      for (const size of [0, 5, 3 * MiB + 1]) {
        const data = payload(size, size);
        const version = await client.put('cold', data, { dramReplicas: 0, flush: 'eager' });
        await until(async () => (await usedBytes(witness)) === 0);
        expect(await client.exists(['cold'])).toEqual([true]);
        expectBytes(await client.get('cold'), data);

        const offset = size >> 1;
        const expected = Buffer.alloc(MiB, 0xee);
        const memory = await client.hold(expected);
        const bytesRead = data.copy(expected, 0, offset);
        expect(await client.getInto('cold', memory, { offset })).toEqual({
          version,
          size,
          bytesRead,
        });
        expectBytes(await client.bytesOf(memory), expected);
      }
      expect(await client.del('cold')).toBe(true);
      expect(await client.get('cold')).toBeNull();
    },
  );
});
