// `torte master`: runs a Master until it is told to stop.
import { startMaster } from '../../../services/master';
import { serverAccess } from '../settings/credentials';
import { etcdOptions, redisTls, redisUrl } from '../settings/service-logins';
import type { Invocation } from '../settings/resolve';
import { announceReady } from '../process/ready';
import { createLog } from '../terminal/server-log';
import { stopSignal, whenAborted } from '../../runtime/stop-signal';
import { UsageError } from '../../runtime/usage-error';

export async function run({ settings }: Invocation<'master'>): Promise<void> {
  const stop = stopSignal();
  if (settings.redis && !settings.backing)
    throw new UsageError(
      '--redis holds the queue of flushes to a backing store: give --backing too',
    );
  const { logLevel, ...rest } = settings;
  const log = createLog('master', logLevel, settings.logFormat);
  const master = await startMaster({
    ...rest,
    access: serverAccess(settings, log),
    http: settings.http || undefined,
    leaseMs: settings.lease,
    dramShardBytes: settings.dramShard,
    ssdShardBytes: settings.ssdShard,
    repairAfterMs: settings.repairAfter,
    repairBytesPerSecond: settings.repairRate,
    scrubBytesPerSecond: settings.scrubRate,
    scrubIntervalMs: settings.scrubInterval,
    backingUrl: settings.backing ?? '',
    redisUrl: redisUrl(settings),
    redisTls: redisTls(settings),
    writeGraceMs: settings.writeGrace,
    lazyDelayMs: settings.lazyDelay,
    heatWindowMs: settings.heatWindow,
    snapshotAfterBytes: settings.snapshotAfter,
    etcd: etcdOptions(settings),
    log,
  });
  const ended = Promise.race([master.failed, whenAborted(stop).then(() => undefined)]);
  if ((await Promise.race([ended, master.ready.then(() => true)])) === true)
    announceReady(master.address, master.httpUrl);
  const failure = await ended;
  if (!failure) log.info({ signal: stop.reason as string }, 'stopping');
  await master.close();
  if (failure) throw failure;
}
