// The entry point of the worker thread on which a client lends and exposes memory.

import { parentPort, workerData } from 'node:worker_threads';
import type { RawSpan } from '../../packages/engine';
import { Access, type AccessOptions } from '../../packages/protocol/auth/access';
import { TorteError, type TorteErrorCode } from '../../packages/runtime/errors';
import type { Log } from '../../packages/runtime/log';
import type { Losses } from '../../packages/protocol/losses';
import { exposedSegment } from './segments/exposed-segment';
import { dramSegment } from './segments/lent-segment';
import { Provider, type ProviderSettings } from './provider';

export type ThreadOptions = Omit<ProviderSettings, 'access'> & { access: AccessOptions };

export type ThreadRequest =
  | { kind: 'lend'; sizeBytes: number }
  /** `idCell` is shared memory, in which the segment's id is kept up to date. */
  | { kind: 'expose'; handle: number; span: RawSpan; idCell: Uint32Array }
  | { kind: 'withdraw'; handle: number }
  | { kind: 'close'; drainTimeoutMs: number };

export interface ThreadAnswer {
  id: number;
  losses?: Losses;
  error?: { code: TorteErrorCode; message: string };
}

const silent = (): void => undefined;
const log: Log = {
  debug: silent,
  info: silent,
  warn: (fields, message) => {
    if ('fallback' in fields) process.emitWarning(message, 'TorteWarning');
  },
  error: (_, message) => process.emitWarning(message, 'TorteWarning'),
};

let provider: Provider | undefined;
let joined: Promise<void> | undefined;
/** By handle, with the segment's uid once there is a provider to lend it. */
const exposures = new Map<number, Buffer | undefined>();

async function join(): Promise<Provider> {
  if (!provider) {
    const options = workerData as ThreadOptions;
    const access = new Access(options.access);
    access.watch(log);
    provider = new Provider({ ...options, access }, log);
    void provider.failed.then(({ message }) => log.error({}, `no longer lending: ${message}`));
  }
  await (joined ??= provider.join([]));
  return provider;
}

async function expose(handle: number, span: RawSpan, idCell: Uint32Array): Promise<void> {
  exposures.set(handle, undefined);
  const lender = await join();
  if (!exposures.has(handle)) return;
  const segment = exposedSegment(span);
  exposures.set(handle, segment.uid);
  await lender.lend(segment, (id) => Atomics.store(idCell, 0, id));
}

async function withdraw(handle: number): Promise<void> {
  const uid = exposures.get(handle);
  exposures.delete(handle);
  const entry = uid && provider?.entryOf(uid);
  if (entry) await provider?.remove(entry);
}

async function handle(request: ThreadRequest): Promise<Losses | undefined> {
  switch (request.kind) {
    case 'lend':
      await (await join()).lend(await dramSegment(request.sizeBytes));
      return undefined;
    case 'expose':
      await expose(request.handle, request.span, request.idCell);
      return undefined;
    case 'withdraw':
      await withdraw(request.handle);
      return undefined;
    case 'close':
      return provider?.leave({ timeoutMs: request.drainTimeoutMs });
  }
}

parentPort?.on('message', ({ id, request }: { id: number; request: ThreadRequest }) => {
  const answer = (rest: Omit<ThreadAnswer, 'id'>): void => parentPort?.postMessage({ id, ...rest });
  handle(request).then(
    (losses) => answer({ losses }),
    (error: unknown) => {
      if (!(error instanceof TorteError)) throw error;
      answer({ error: { code: error.code, message: error.message } });
    },
  );
});
