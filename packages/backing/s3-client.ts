// Creates the AWS SDK's S3 client, with its usual sources of credentials, region and endpoint.

import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';

const CONNECT_TIMEOUT_MS = 10_000;
export const SILENCE_TIMEOUT_MS = 60_000;

/** What every client of the store has in common, but for its connections. */
export async function s3Settings(): Promise<S3ClientConfig> {
  // The pinned release supports every Node that Torte does, so users can do nothing about the warning.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const { config } = new S3Client({});
  const hasOwnEndpoint = Boolean(await config.serviceConfiguredEndpoint?.());
  const hasRegion = Boolean(process.env.AWS_REGION);
  return {
    forcePathStyle: hasOwnEndpoint,
    // Other servers seldom care about the region, and so their users seldom set one.
    ...(hasOwnEndpoint && !hasRegion && { region: await config.region().catch(() => 'us-east-1') }),
    // Not every server knows the newer checksums. All know Content-MD5.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
  };
}

export function pooledClient(settings: S3ClientConfig): S3Client {
  return new S3Client({ ...settings, requestHandler: connections(true) });
}

/** Never repeats a request, nor risks one on an idle connection that the server may have closed. */
export function singleShotClient(settings: S3ClientConfig): S3Client {
  return new S3Client({ ...settings, maxAttempts: 1, requestHandler: connections(false) });
}

function connections(keepAlive: boolean) {
  // Callers bound their own requests, and a wait for a socket would count as a slow connection.
  const agent = { keepAlive, maxSockets: Infinity };
  return {
    connectionTimeout: CONNECT_TIMEOUT_MS,
    socketTimeout: SILENCE_TIMEOUT_MS,
    httpAgent: agent,
    httpsAgent: agent,
  };
}
