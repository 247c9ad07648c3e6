// A backing store under a prefix of an S3 bucket. It keeps nothing there but one object for each key.

import type { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
  type HeadObjectOutput,
  type S3Client,
} from '@aws-sdk/client-s3';
import { TorteError } from '../runtime/errors';
import type { BackingObject } from '../protocol/messages';
import type { BackingStore, Removal, Upload } from './backing-store';
import { fromMetadata, keyIn } from './metadata';
import { hashedName, ownName, RESERVED } from './names';
import { parallelMap } from './parallel-map';
import { changedObject, checkRange, missingObject } from './read-errors';
import { pooledClient, s3Settings, SILENCE_TIMEOUT_MS, singleShotClient } from './s3-client';
import { fromS3Error, nameOf, statusOf } from './s3-errors';
import { s3Removal } from './s3-removal';
import { beginS3Upload, UPLOAD_TOKEN_PREFIX } from './s3-upload';

const MAX_NAME_BYTES = 1024;
/** S3 does not show an unfinished upload's metadata, so one at an ordinary name may be anyone's. */
const ANYONES_UPLOAD_ABANDONED_MS = 7 * 24 * 3600_000;

export class S3Store implements BackingStore {
  private readonly url: string;

  private constructor(
    private readonly client: S3Client,
    private readonly deleter: S3Client,
    private readonly bucket: string,
    private readonly prefix: string,
  ) {
    this.url = `s3://${bucket}/${prefix}`;
  }

  static async open(bucket: string, prefix: string): Promise<S3Store> {
    const settings = await s3Settings().catch((error: unknown) => {
      throw fromS3Error(error, `s3://${bucket}/${prefix}`);
    });
    return new S3Store(pooledClient(settings), singleShotClient(settings), bucket, prefix);
  }

  /** Lists, because the answer to a HEAD does not say what is wrong. */
  async identity(_create: boolean, signal?: AbortSignal): Promise<string> {
    const command = new ListObjectsV2Command({ ...this.listing, MaxKeys: 1 });
    await this.call(() => this.client.send(command, { abortSignal: signal }), signal);
    return this.url;
  }

  async head(key: Buffer, signal?: AbortSignal): Promise<BackingObject | undefined> {
    const answer = await this.headAt(this.target(key).Key, signal);
    return answer && describe(key, answer);
  }

  async *read(key: Buffer, tag: string, start: number, length: number, signal?: AbortSignal) {
    if (length === 0) return await this.checkRead(key, tag, start, length, signal);
    const Range = `bytes=${start}-${start + length - 1}`;
    let body: Readable | undefined;
    let timer: NodeJS.Timeout | undefined;
    const watch = () => {
      timer = setTimeout(() => body?.destroy(new Error('it fell silent')), SILENCE_TIMEOUT_MS);
    };
    try {
      const command = new GetObjectCommand({ ...this.target(key), Range });
      const answer = await this.client.send(command, { abortSignal: signal });
      body = answer.Body as Readable;
      if (tagOf(answer) !== tag) throw changedObject(key);
      if (answer.ContentLength !== length) {
        await this.checkRead(key, tag, start, length, signal);
        throw new TorteError('UNAVAILABLE', `${this.url} did not send the range it was asked for`);
      }
      watch();
      for await (const chunk of body) {
        // A slow reader is not the server's silence.
        clearTimeout(timer);
        yield chunk as Buffer;
        watch();
      }
    } catch (error) {
      if (nameOf(error) === 'NoSuchKey') throw missingObject(key);
      if (statusOf(error) === 416) await this.checkRead(key, tag, start, length, signal);
      throw fromS3Error(error, this.url, signal);
    } finally {
      clearTimeout(timer);
      body?.destroy();
    }
  }

  async *list(signal?: AbortSignal) {
    let ContinuationToken: string | undefined;
    do {
      // Other tools' names may hold characters that XML cannot.
      const command = new ListObjectsV2Command({
        ...this.listing,
        ContinuationToken,
        EncodingType: 'url',
      });
      const page = await this.call(
        () => this.client.send(command, { abortSignal: signal }),
        signal,
      );
      const names = (page.Contents ?? []).map(({ Key = '' }) =>
        page.EncodingType === 'url' ? (new URLSearchParams(`=${Key}`).get('') ?? '') : Key,
      );
      const objects = (await parallelMap(names, (name) => this.oursAt(name, signal))).flat();
      if (objects.length > 0) yield objects;
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }

  beginUpload(object: BackingObject, signal?: AbortSignal): Promise<Upload> {
    return beginS3Upload(this.client, this.target(object.key), object, this.url, signal);
  }

  beginRemoval(key: Buffer): Promise<Removal> {
    const begunAt = new Date(Date.now() + this.client.config.systemClockOffset);
    return Promise.resolve(s3Removal(this.deleter, this.target(key), begunAt, this.url));
  }

  async revoke(key: Buffer, token: string, signal?: AbortSignal): Promise<void> {
    if (!token.startsWith(UPLOAD_TOKEN_PREFIX)) return;
    await this.abort(this.target(key).Key, token.slice(UPLOAD_TOKEN_PREFIX.length), signal);
  }

  async sweep(olderThanMs: number, signal?: AbortSignal): Promise<void> {
    let after = {};
    for (;;) {
      const command = new ListMultipartUploadsCommand({ ...this.listing, ...after });
      const page = await this.call(
        () => this.client.send(command, { abortSignal: signal }),
        signal,
      );
      await parallelMap(page.Uploads ?? [], async ({ Key, UploadId, Initiated }) => {
        if (!Key || !UploadId || !Initiated) return;
        // The server's clock is known only to the second.
        const serverNowMs = Date.now() + this.client.config.systemClockOffset;
        const ageMs = Math.max(0, serverNowMs - Initiated.getTime());
        if (ageMs < olderThanMs) return;
        // An upload over one of Torte's objects could take the key back to an older version.
        const mayAbort =
          ageMs >= ANYONES_UPLOAD_ABANDONED_MS ||
          Key.startsWith(`${this.prefix}${RESERVED}/`) ||
          (await this.oursAt(Key, signal)).length > 0;
        if (mayAbort) await this.abort(Key, UploadId, signal);
      });
      if (!page.IsTruncated) return;
      after = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
    }
  }

  close(): void {
    this.client.destroy();
    this.deleter.destroy();
  }

  private get listing() {
    return { Bucket: this.bucket, Prefix: this.prefix };
  }

  private target(key: Buffer) {
    const name = ownName(key, MAX_NAME_BYTES - Buffer.byteLength(this.prefix)) ?? hashedName(key);
    return { Bucket: this.bucket, Key: this.prefix + name };
  }

  private async oursAt(name: string, signal?: AbortSignal): Promise<BackingObject[]> {
    const relative = name.slice(this.prefix.length);
    const mayBeOurs =
      /^\.torte\/objects\/\w+\/\w+$/.test(relative) || ownName(Buffer.from(relative));
    const answer = mayBeOurs && (await this.headAt(name, signal));
    if (!answer) return [];
    const object = describe(keyIn(answer.Metadata ?? {}), answer);
    return object.version > 0 && this.target(object.key).Key === name ? [object] : [];
  }

  private async checkRead(
    key: Buffer,
    tag: string,
    start: number,
    length: number,
    signal?: AbortSignal,
  ) {
    const object = await this.head(key, signal);
    if (!object) throw missingObject(key);
    if (object.tag !== tag) throw changedObject(key);
    checkRange(key, object.size, start, length);
  }

  private async headAt(Key: string, signal?: AbortSignal): Promise<HeadObjectOutput | undefined> {
    try {
      const command = new HeadObjectCommand({ Bucket: this.bucket, Key });
      return await this.client.send(command, { abortSignal: signal });
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw fromS3Error(error, this.url, signal);
    }
  }

  private async abort(Key: string, UploadId: string, signal?: AbortSignal): Promise<void> {
    try {
      const command = new AbortMultipartUploadCommand({ Bucket: this.bucket, Key, UploadId });
      await this.client.send(command, { abortSignal: signal });
    } catch (error) {
      if (['NoSuchUpload', 'NoSuchKey'].includes(nameOf(error))) return;
      throw fromS3Error(error, this.url, signal);
    }
  }

  private call<T>(request: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return request().catch((error: unknown) => {
      throw fromS3Error(error, this.url, signal);
    });
  }
}

/** An ETag alone stays the same when a new version has the same bytes. */
const tagOf = ({ ETag = '', Metadata }: HeadObjectOutput): string =>
  `${ETag.replaceAll('"', '')}/${Metadata?.['torte-version'] ?? 0}`;

const describe = (key: Buffer, answer: HeadObjectOutput): BackingObject =>
  fromMetadata(answer.Metadata ?? {}, { key, size: answer.ContentLength ?? 0, tag: tagOf(answer) });
