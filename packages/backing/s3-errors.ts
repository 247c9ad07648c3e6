// Converts the AWS SDK's failures to TorteErrors that name a remedy.

import { errnoOf, messageOf, TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';

const CHECK_CREDENTIALS = 'check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE';
const CHECK_REGION = "set AWS_REGION to the bucket's region";

const REFUSALS: Record<string, string | undefined> = {
  NoSuchBucket: 'there is no such bucket, so create it or correct --backing',
  InvalidBucketName: 'correct the name of the bucket in --backing',
  CredentialsProviderError: `no credentials were found, so ${CHECK_CREDENTIALS}`,
  InvalidAccessKeyId: CHECK_CREDENTIALS,
  SignatureDoesNotMatch: CHECK_CREDENTIALS,
  InvalidToken: 'renew the credentials',
  ExpiredToken: 'renew the credentials',
  PermanentRedirect: CHECK_REGION,
  AuthorizationHeaderMalformed: CHECK_REGION,
  RequestTimeTooSkewed: "check this machine's clock",
};

interface SdkError {
  name?: string;
  $metadata?: { httpStatusCode?: number };
}

export const nameOf = (error: unknown): string => (error as SdkError | undefined)?.name ?? '';

/** Undefined if no answer came. */
export const statusOf = (error: unknown): number | undefined =>
  (error as SdkError | undefined)?.$metadata?.httpStatusCode;

export function fromS3Error(error: unknown, url: string, signal?: AbortSignal): TorteError {
  if (error instanceof TorteError) return error;
  const title = `the backing store ${quoteKey(url)}`;
  if (signal?.aborted) return new TorteError('CANCELED', `a call to ${title} was canceled`);
  const [name, status] = [nameOf(error), statusOf(error)];
  const cause = status
    ? `HTTP ${status}${/^(?!Unknown|Error)[a-z]+$/i.test(name) ? ` ${name}` : ''}`
    : quoteKey(messageOf(error) || (errnoOf(error) ?? name));

  let remedy = REFUSALS[name];
  if (status === 301 || messageOf(error) === 'Region is missing') remedy ??= CHECK_REGION;
  if (status === 401 || status === 403) remedy ??= `${CHECK_CREDENTIALS}, and the bucket's policy`;
  if (remedy)
    return new TorteError('DENIED', `cannot use ${title} (${cause}): ${remedy}`, { cause: error });
  return new TorteError(
    'UNAVAILABLE',
    `${title} failed (${cause}): check the server, and AWS_ENDPOINT_URL_S3`,
    { cause: error },
  );
}
