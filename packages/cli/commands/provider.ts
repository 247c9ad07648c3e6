import { startProvider } from '../../../services/bufprovider';
import type { Invocation } from '../commands';
import { defaultMemoryBytes } from '../default-memory';
import { announceReady } from '../ready';
import { createLog } from '../server-log';
import { stopSignal, whenAborted } from '../stop-signal';

export async function run({ settings }: Invocation<'provider'>): Promise<void> {
  const stop = stopSignal();
  const { master, memory, logLevel, ...rest } = settings;
  const log = createLog(settings.name ?? 'provider', logLevel);
  const provider = await startProvider({
    ...rest,
    master: master.join(','),
    memoryBytes: memory ?? defaultMemoryBytes(1),
    log,
    signal: stop,
  }).catch((error: unknown) => {
    if (!stop.aborted) throw error;
  });
  if (!provider) return;
  announceReady(provider.address);
  const failure = await Promise.race([provider.failed, whenAborted(stop)]);
  if (!failure) log.info({ signal: stop.reason as string }, 'stopping');
  await provider.close();
  if (failure) throw failure;
}
