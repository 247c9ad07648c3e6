// `torte bench flush`: eager puts through a cluster, beside the AWS SDK's own upload of the same bytes
// to the same server. The two take turns, under a new prefix that is emptied afterwards.

import { randomBytes, randomFillSync } from 'node:crypto';
import { DeleteObjectCommand, GetObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { openBackingStore } from '../../packages/backing';
import { parseBackingUrl } from '../../packages/backing/backing-url';
import { pooledClient, s3Settings } from '../../packages/backing/s3-client';
import { fromS3Error } from '../../packages/backing/s3-errors';
import { UsageError } from '../../packages/runtime/usage-error';
import { connect } from '../../packages/client';
import { TorteError } from '../../packages/runtime/errors';
import { formatSize, GiB, MiB } from '../../packages/runtime/sizes';
import { withBenchCluster } from '../harness/cluster';
import type { BenchOptions } from './options';
import { gbPerSecond, median, passes, timeBatches, TIMED_PASSES } from '../harness/measure';
import { formatTable } from '../harness/table';

const OBJECTS_IN_FLIGHT = 4;
const MAX_OBJECTS = 1000;
/** Torte is held against the faster of these. */
const SDK_TUNINGS = [
  { partSize: 8 * MiB, queueSize: 4 },
  { partSize: 16 * MiB, queueSize: 4 },
];

interface Target {
  client: S3Client;
  Bucket: string;
  prefix: string;
}

interface FlushRow {
  sizeBytes: number;
  torteGbPerSecond: number;
  sdkGbPerSecond: number;
  ratio: number;
}

export async function benchFlush(options: BenchOptions, signal: AbortSignal) {
  const { backing, sizes = [64 * MiB], workingSetBytes = 256 * MiB } = options;
  const place = backing === undefined ? undefined : parseBackingUrl(backing);
  if (place?.kind !== 's3')
    throw new UsageError('the flush scenario measures S3: give --backing s3://BUCKET/PREFIX');
  if (options.master ?? options.transports ?? options.objects) {
    throw new UsageError(
      'the flush scenario starts a cluster of its own: leave out --master, --transport and --objects',
    );
  }
  if (Math.max(...sizes) > Math.min(workingSetBytes, GiB))
    throw new UsageError('give --sizes of at most 1GiB, and no larger than --working-set');

  const prefix = `${place.prefix}torte-bench-${randomBytes(6).toString('hex')}/`;
  const url = `s3://${place.bucket}/${prefix}`;
  const store = await openBackingStore(url);
  const target = { client: pooledClient(await s3Settings()), Bucket: place.bucket, prefix };
  const rows: FlushRow[] = [];
  try {
    await store.identity(false);
    for (const sizeBytes of sizes) {
      const count = Math.min(Math.floor(workingSetBytes / sizeBytes), MAX_OBJECTS);
      const keys = Array.from({ length: count }, (_, index) => `${index}`);
      rows.push(
        await measure(url, target, keys, sizeBytes, signal).finally(() => remove(target, keys)),
      );
    }
  } catch (error) {
    throw fromS3Error(error, url, signal);
  } finally {
    store.close();
    target.client.destroy();
  }

  const table = formatTable<FlushRow>(
    [
      { heading: 'size', cell: (row) => formatSize(row.sizeBytes) },
      { heading: 'eager put GB/s', cell: (row) => row.torteGbPerSecond.toFixed(3) },
      { heading: 'SDK upload GB/s', cell: (row) => row.sdkGbPerSecond.toFixed(3) },
      { heading: 'ratio', cell: (row) => `${(100 * row.ratio).toFixed(0)}%` },
    ],
    rows,
  );
  const note = `The median of ${TIMED_PASSES} passes, with up to ${OBJECTS_IN_FLIGHT} objects in flight.`;
  return { report: { version: 1, workingSetBytes, flushes: rows }, text: `${table}\n\n${note}` };
}

function measure(
  url: string,
  { client, Bucket, prefix }: Target,
  keys: string[],
  sizeBytes: number,
  signal: AbortSignal,
): Promise<FlushRow> {
  return withBenchCluster(async (cluster) => {
    const { address } = await cluster.startMaster(['--backing', url]);
    await cluster.startProvider(address, 3 * keys.length * sizeBytes + 64 * MiB);
    const store = await connect({ master: address });
    try {
      const bodies = keys.map(() => randomFillSync(store.alloc(sizeBytes)));
      const load = { batchSize: 1, batchesInFlight: OBJECTS_IN_FLIGHT };
      const rateOf = async (upload: (key: string, body: Buffer) => Promise<unknown>) => {
        // So that verification cannot pass on what an earlier upload left.
        for (const body of bodies) randomFillSync(body, 0, Math.min(16, sizeBytes));
        const seconds = await timeBatches(
          keys.length,
          load,
          (n) => upload(keys[n], bodies[n]),
          signal,
        );
        return gbPerSecond(keys.length * sizeBytes, seconds);
      };
      const results = await passes(async () => {
        const sdk: number[] = [];
        for (const tuning of SDK_TUNINGS) {
          sdk.push(
            await rateOf((key, Body) =>
              new Upload({
                client,
                params: { Bucket, Key: `${prefix}sdk/${key}`, Body },
                ...tuning,
              }).done(),
            ),
          );
        }
        return {
          sdk,
          torte: await rateOf((key, body) => store.put(key, body, { flush: 'eager' })),
        };
      });
      for (const [index, key] of keys.entries()) {
        const { Body } = await client.send(new GetObjectCommand({ Bucket, Key: prefix + key }));
        if (!Body || !bodies[index].equals(await Body.transformToByteArray()))
          throw new TorteError('CORRUPT', `${url}${key} does not hold the bytes that were put`);
      }
      const torteGbPerSecond = median(results.map(({ torte }) => torte));
      const sdkGbPerSecond = Math.max(
        ...SDK_TUNINGS.map((_, n) => median(results.map(({ sdk }) => sdk[n]))),
      );
      return {
        sizeBytes,
        torteGbPerSecond,
        sdkGbPerSecond,
        ratio: torteGbPerSecond / sdkGbPerSecond,
      };
    } finally {
      await store.close();
    }
  });
}

async function remove({ client, Bucket, prefix }: Target, keys: string[]): Promise<void> {
  for (const name of keys.flatMap((key) => [key, `sdk/${key}`]))
    await client.send(new DeleteObjectCommand({ Bucket, Key: prefix + name }));
}
