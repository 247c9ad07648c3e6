// The entry point of the worker thread on which a client lends memory.

import { parentPort, workerData } from 'node:worker_threads';
import { TorteError, type TorteErrorCode } from '../../packages/protocol/errors';
import type { Log } from '../../packages/protocol/log';
import { dramSegment } from './lent-segment';
import { Provider, type ProviderSettings } from './provider';

export type ThreadOptions = ProviderSettings;

export type ThreadRequest = { kind: 'lend'; sizeBytes: number } | { kind: 'close' };

export interface ThreadAnswer {
  id: number;
  value?: number;
  error?: { code: TorteErrorCode; message: string };
}

const silent = (): void => undefined;
const log: Log = {
  debug: silent,
  info: silent,
  warn: silent,
  error: (_, message) => process.emitWarning(message, 'TorteWarning'),
};

let provider: Provider | undefined;
let joined: Promise<void> | undefined;

async function join(): Promise<Provider> {
  if (!provider) {
    provider = new Provider(workerData as ThreadOptions, log);
    void provider.failed.then(({ message }) => log.error({}, `no longer lending: ${message}`));
  }
  await (joined ??= provider.join([]));
  return provider;
}

async function handle(request: ThreadRequest): Promise<number | undefined> {
  switch (request.kind) {
    case 'lend':
      return (await (await join()).lend(await dramSegment(request.sizeBytes))).served?.id;
    case 'close':
      await provider?.close();
      return undefined;
  }
}

parentPort?.on('message', ({ id, request }: { id: number; request: ThreadRequest }) => {
  const answer = (rest: Omit<ThreadAnswer, 'id'>): void => parentPort?.postMessage({ id, ...rest });
  handle(request).then(
    (value) => answer({ value }),
    (error: unknown) => {
      if (!(error instanceof TorteError)) throw error;
      answer({ error: { code: error.code, message: error.message } });
    },
  );
});
