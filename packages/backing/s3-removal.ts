// Deletes an object from S3. A DELETE cannot be canceled, so it is sent once, and signed with the
// time at which it was begun: however long its worker is frozen, the server refuses it 15 minutes
// after that.

import { DeleteObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { errnoOf, messageOf, TorteError } from '../runtime/errors';
import { UnansweredError, type Removal } from './backing-store';
import { fromS3Error, nameOf, statusOf } from './s3-errors';

type Signer = Awaited<ReturnType<S3Client['config']['signer']>>;
type HttpRequest = Parameters<Signer['sign']>[0];

export function s3Removal(
  client: S3Client,
  target: { Bucket: string; Key: string },
  begunAt: Date,
  url: string,
): Removal {
  let isSpent = false;
  let mayBeSent = false;
  const command = new DeleteObjectCommand(target);
  // This step follows the SDK's own signing, which knows only the present time.
  command.middlewareStack.add(
    (next, context) => async (args) => {
      const signer = await client.config.signer(context.endpointV2?.properties?.authSchemes?.[0]);
      const request = await signer.sign(args.request as HttpRequest, { signingDate: begunAt });
      mayBeSent = true;
      return next({ ...args, request });
    },
    { step: 'deserialize' },
  );
  return {
    token: 'delete',
    irrevocable: true,
    async perform(signal) {
      if (isSpent) throw new TorteError('INVALID', 'a removal is performed only once');
      isSpent = true;
      try {
        signal?.throwIfAborted();
        await client.send(command, { abortSignal: signal });
      } catch (error) {
        if (nameOf(error) === 'NoSuchKey') return;
        const failure = fromS3Error(error, url, signal);
        if (!mayBeSent || neverConnected(error) || wasRefused(error)) throw failure;
        throw new UnansweredError('UNAVAILABLE', `a DELETE may yet land, as ${failure.message}`, {
          cause: error,
        });
      }
    },
  };
}

function neverConnected(error: unknown): boolean {
  const { errors } = error as { errors?: unknown[] };
  // A name with several addresses fails with one error for each.
  if (errors) return errors.every(neverConnected);
  return (
    /CERT/.test(errnoOf(error) ?? '') ||
    /\b(connect|getaddrinfo) E[A-Z]|did not establish a connection/.test(messageOf(error))
  );
}

/** Any other 5xx may come from a gateway that gave up on a server which is still at work. */
function wasRefused(error: unknown): boolean {
  const status = statusOf(error);
  if (status === undefined) return false;
  return status < 500 || ['SlowDown', 'ServiceUnavailable'].includes(nameOf(error));
}
