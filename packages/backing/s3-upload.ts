// Uploads an object to S3. Every upload is multipart, even an empty one, because only such an
// upload can be aborted.

import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import {
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  UploadPartCommand,
  type CompletedPart,
  type S3Client,
} from '@aws-sdk/client-s3';
import { TorteError } from '../runtime/errors';
import type { BackingObject } from '../protocol/messages';
import { MiB } from '../runtime/sizes';
import type { Upload } from './backing-store';
import { toMetadata } from './metadata';
import { Parts } from './parts';
import { fromS3Error } from './s3-errors';

export const UPLOAD_TOKEN_PREFIX = 'upload:';

export async function beginS3Upload(
  client: S3Client,
  target: { Bucket: string; Key: string },
  object: BackingObject,
  url: string,
  signal?: AbortSignal,
): Promise<Upload> {
  const failing = (signal?: AbortSignal) => (error: unknown) => {
    throw fromS3Error(error, url, signal);
  };
  const create = new CreateMultipartUploadCommand({ ...target, Metadata: toMetadata(object) });
  const { UploadId } = await client.send(create, { abortSignal: signal }).catch(failing(signal));
  if (!UploadId) throw new TorteError('UNAVAILABLE', `${url} gave an upload no id: is it S3?`);

  const parts = new Parts<CompletedPart>(object.size);
  return {
    token: UPLOAD_TOKEN_PREFIX + UploadId,
    partBytes: parts.partBytes,
    writePart: (index, Body, signal) =>
      parts.write(index, Body, async () => {
        const PartNumber = index + 1;
        const ContentMD5 = await md5(Body);
        const command = new UploadPartCommand({
          ...target,
          UploadId,
          PartNumber,
          Body,
          ContentMD5,
        });
        // The signature covers Content-MD5, so a second hash of the bytes would add little.
        command.middlewareStack.add(
          (next) => (args) => {
            const { headers } = args.request as { headers: Record<string, string> };
            headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
            return next(args);
          },
          { step: 'build' },
        );
        const { ETag } = await client.send(command, { abortSignal: signal }).catch(failing(signal));
        return { PartNumber, ETag };
      }),
    async complete(signal) {
      const MultipartUpload = { Parts: parts.all() };
      const command = new CompleteMultipartUploadCommand({ ...target, UploadId, MultipartUpload });
      await client.send(command, { abortSignal: signal }).catch(failing(signal));
    },
  };
}

/** In slices, so that the provider's heartbeats and other parts' sockets get their turn. */
async function md5(bytes: Buffer): Promise<string> {
  const hash = createHash('md5');
  for (let start = 0; start < bytes.length; start += MiB) {
    if (start > 0) await setImmediate();
    hash.update(bytes.subarray(start, start + MiB));
  }
  return hash.digest('base64');
}
