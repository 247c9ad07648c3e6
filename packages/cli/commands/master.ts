import { startMaster } from '../../../services/master';
import type { Invocation } from '../commands';
import { announceReady } from '../ready';
import { createLog } from '../server-log';
import { stopSignal, whenAborted } from '../stop-signal';

export async function run({ settings }: Invocation<'master'>): Promise<void> {
  const stop = stopSignal();
  const { logLevel, ...rest } = settings;
  const log = createLog('master', logLevel);
  const master = await startMaster({
    ...rest,
    leaseMs: settings.lease,
    dramShardBytes: settings.dramShard,
    ssdShardBytes: settings.ssdShard,
    repairAfterMs: settings.repairAfter,
    repairBytesPerSecond: settings.repairRate,
    scrubBytesPerSecond: settings.scrubRate,
    scrubIntervalMs: settings.scrubInterval,
    backingUrl: '',
    redisUrl: '',
    lazyDelayMs: settings.lazyDelay,
    snapshotAfterBytes: settings.snapshotAfter,
    etcd: settings.etcd && {
      urls: settings.etcd,
      prefix: settings.etcdPrefix,
      electionLeaseMs: settings.electionLease,
    },
    log,
  });
  announceReady(master.address);
  const failure = await Promise.race([master.failed, whenAborted(stop).then(() => undefined)]);
  if (!failure) log.info({ signal: stop.reason as string }, 'stopping');
  await master.close();
  if (failure) throw failure;
}
