import { once } from 'node:events';
import { TorteError } from '../../packages/protocol/errors';
import type { Log } from '../../packages/protocol/log';
import { dramSegment } from './lent-segment';
import { Provider, type ProviderSettings } from './provider';

export interface ProviderOptions extends ProviderSettings {
  memoryBytes: number;
  log: Log;
  /** Gives up on starting. */
  signal?: AbortSignal;
}

export interface RunningProvider {
  address: string;
  name: string;
  /** Resolves if the provider cannot go on. It must still be closed. */
  failed: Promise<TorteError>;
  close(): Promise<void>;
}

export async function startProvider(options: ProviderOptions): Promise<RunningProvider> {
  const provider = new Provider(options, options.log);
  try {
    const joined = provider.join([await dramSegment(options.memoryBytes)]);
    await Promise.race([joined, abortion(options.signal)]);
  } catch (error) {
    await provider.close();
    throw error;
  }
  const { controlAddress: address, name } = provider.info;
  return { address, name, failed: provider.failed, close: () => provider.close() };
}

async function abortion(signal: AbortSignal = new AbortController().signal): Promise<never> {
  if (!signal.aborted) await once(signal, 'abort');
  throw new TorteError('CANCELED', 'the provider was stopped before it had joined');
}
