// `torte provider`: runs a provider until it is told to stop, and then drains it.
import { startProvider } from '../../../services/bufprovider';
import { serverAccess } from '../settings/credentials';
import { redisTls } from '../settings/service-logins';
import type { Invocation } from '../settings/resolve';
import { defaultMemoryBytes } from '../settings/default-memory';
import { announceReady } from '../process/ready';
import { createLog } from '../terminal/server-log';
import { stopSignals, whenAborted } from '../../runtime/stop-signal';
import { clusterStop } from '../process/cluster-stop';
import { UsageError } from '../../runtime/usage-error';

export async function run({ settings }: Invocation<'provider'>): Promise<void> {
  const [stop, stopNow] = stopSignals(2);
  const { master, memory, disk, logLevel, drainTimeout, keepShm, shmDir, purgeShm, ...rest } =
    settings;
  if (keepShm && settings.dir === undefined && settings.name === undefined) {
    throw new UsageError(
      '--keep-shm needs --dir or --name, by which the next start finds the memory',
    );
  }
  const log = createLog(settings.name ?? 'provider', logLevel, settings.logFormat);
  const provider = await startProvider({
    ...rest,
    access: serverAccess(settings, log),
    master: master.join(','),
    memoryBytes: memory ?? (disk || settings.nvmeof ? 0 : defaultMemoryBytes(1)),
    disks: disk,
    redisTls: redisTls(settings),
    http: settings.http || undefined,
    shm: { dir: shmDir, keep: keepShm, purgeAfterMs: purgeShm },
    log,
    signal: stop,
  }).catch((error: unknown) => {
    if (!stop.aborted) throw error;
  });
  if (!provider) return;
  announceReady(provider.address);
  const failure = await Promise.race([provider.failed, whenAborted(stop)]);
  if (!failure) log.info({ signal: stop.reason as string }, 'stopping');
  if (!failure && !clusterStop.aborted) {
    const cutShort = new AbortController();
    void Promise.race([whenAborted(stopNow), whenAborted(clusterStop), provider.failed]).then(() =>
      cutShort.abort(),
    );
    await provider.leave({ timeoutMs: drainTimeout, signal: cutShort.signal });
  }
  await provider.close();
  if (failure) throw failure;
}
