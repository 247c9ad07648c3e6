// The backing store as another tool sees it.

import { GetObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { nowMs, type Sighting } from './history';
import { identify } from './workload';

export async function sight(s3: S3Client, Bucket: string, key: string): Promise<Sighting> {
  const startMs = nowMs();
  try {
    const { Body, Metadata } = await s3.send(new GetObjectCommand({ Bucket, Key: key }));
    const found = identify(Buffer.from(await Body!.transformToByteArray()));
    return { key, startMs, endMs: nowMs(), version: Number(Metadata?.['torte-version']), ...found };
  } catch (error) {
    if ((error as Error).name !== 'NoSuchKey') throw error;
    return { key, startMs, endMs: nowMs() };
  }
}
