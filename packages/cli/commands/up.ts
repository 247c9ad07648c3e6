// `torte up`: runs a Master and providers as child processes. It is ready only when all of them
// are, and none outlives it. The cluster carries on without a provider, but not without its Master.
import { accessSync, constants, mkdirSync, openSync, realpathSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Access } from '../../protocol/auth/access';
import { errnoOf, messageOf, TorteError } from '../../runtime/errors';
import { formatAddress, parseAddress, reachable } from '../../runtime/address';
import { DEFAULT_HTTP } from '../../protocol/limits';
import type { Role } from '../../protocol/auth/tokens';
import { ChildCommand } from '../process/child-command';
import { clusterIn, defaultDir, dirDigest, identify } from '../process/cluster-record';
import { removeRecord, writeRecord } from '../process/cluster-record';
import type { ClusterRecord } from '../process/cluster-record';
import { callerSettingsOf, serverAccess, type CallerSettings } from '../settings/credentials';
import type { Invocation } from '../settings/resolve';
import { defaultMemoryBytes } from '../settings/default-memory';
import { systemReason } from '../process/failure';
import { nextSteps } from '../process/next-steps';
import { announceReady } from '../process/ready';
import { createLog } from '../terminal/server-log';
import { toFlags, toSecretVariables } from '../settings/resolve';
import { stopSignals, whenAborted } from '../../runtime/stop-signal';
import { clusterStop } from '../process/cluster-stop';
import { shellWord, showName } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';

const FLUSH_STALL_MS = 5000;
const FLUSH_RETRY_MS = 2000;

export async function run(invocation: Invocation<'up'>): Promise<void> {
  const dir = prepareDir(invocation.settings.dir ?? defaultDir());
  await (invocation.settings.detach ? detach : supervise)(invocation, dir);
}

async function detach({ settings, given }: Invocation<'up'>, dir: string): Promise<void> {
  const logFile = join(dir, 'up.log');
  const flags = toFlags(given.filter(({ setting }) => setting.name !== 'detach'));
  const child = new ChildCommand(
    'torte up',
    ['up', ...flags],
    toSecretVariables(given),
    openSync(logFile, 'a'),
  );
  const address = await child.ready;
  await child.release();
  announceReady(address);
  tellDashboard(child);
  process.stderr.write(nextSteps(address, settings.dir, given, logFile));
}

async function supervise({ settings, given }: Invocation<'up'>, dir: string): Promise<void> {
  const [stop, stopNow] = stopSignals(2);
  const stopped = whenAborted(stop);
  const log = createLog('up', settings.logLevel, settings.logFormat);
  checkRoles(serverAccess(settings, log), settings.providers);
  await lockDir(dir);

  const caller = callerSettingsOf(settings);
  const record: ClusterRecord = { dir, caller, processes: [identify(process.pid)!] };
  const start = (name: string, command: string, flags: string[]) => {
    const shared = given.filter(({ setting }) => setting.commands.includes(command));
    const child = new ChildCommand(
      name,
      [command, ...toFlags(shared), ...flags],
      toSecretVariables(shared),
    );
    const identity = child.pid && identify(child.pid);
    if (identity) record.processes.push(identity);
    return child;
  };

  const backing = settings.backing ? [] : [`--backing=${join(dir, 'backing')}`];
  const master = start('the Master', 'master', [
    `--dir=${dir}`,
    ...backing,
    ...httpFlags(settings),
  ]);
  const providers: ChildCommand[] = [];
  const flushing = new AbortController();
  const masterLost = master.ended.then((failure) => Promise.reject(failure));
  try {
    writeRecord(record);
    const address = await Promise.race([master.ready, stopped, masterLost]);
    if (!address) return;
    const flags = [
      `--master=${reachable(address)}`,
      `--listen=${formatAddress(parseAddress(settings.listen).host, 0)}`,
      `--memory=${settings.memory ?? defaultMemoryBytes(settings.providers)}`,
    ];
    for (let i = 1; i <= settings.providers; i++) {
      const name = `provider-${i}`;
      const disk = settings.disk ? [`--disk=${join(dir, `${name}.disk`)}:${settings.disk}`] : [];
      const identity = [`--name=${name}`, `--dir=${join(dir, name)}`];
      providers.push(start(name, 'provider', [...flags, ...disk, ...identity]));
    }
    writeRecord({ ...record, address });
    await Promise.race([Promise.all(providers.map(({ ready }) => ready)), stopped, masterLost]);
    if (stop.aborted) return;

    announceReady(address, master.httpUrl);
    // Under --detach, the parent says these.
    if (!process.send) {
      tellDashboard(master);
      process.stderr.write(nextSteps(address, settings.dir, given));
    }
    for (const { name, ended } of providers) {
      void ended.then(({ message }) => {
        if (!stop.aborted) log.warn({ provider: name, cause: message }, 'a provider has ended');
      });
    }
    await Promise.race([stopped, masterLost]);
    if (stopNow.aborted || clusterStop.aborted) return;
    for (const child of [master, ...providers]) child.resume();
    await Promise.race([flush(address, caller, flushing.signal), whenAborted(stopNow), masterLost]);
  } finally {
    flushing.abort();
    await Promise.all(providers.map((provider) => provider.stop()));
    await master.stop();
    removeRecord(dir);
  }
}

/** Only the Master binds the port, so clusters that start at once cannot both find it free. */
function httpFlags({ http, listen }: Invocation<'up'>['settings']): string[] {
  if (http !== undefined) return [`--http=${http || 'off'}`];
  if (parseAddress(listen).port === 0) return ['--http=127.0.0.1:0'];
  return [`--http=${DEFAULT_HTTP}`, '--http-fallback'];
}

function tellDashboard({ httpUrl }: ChildCommand): void {
  if (httpUrl) process.stderr.write(`Dashboard: ${httpUrl}\n`);
}

/** Goes on trying until it is done or the signal aborts. */
async function flush(address: string, caller: CallerSettings, signal: AbortSignal): Promise<void> {
  const { flushBeforeStop } = await import('../client/flush-before-stop.js');
  for (; !signal.aborted; await sleep(FLUSH_RETRY_MS)) {
    try {
      return await flushBeforeStop(address, FLUSH_STALL_MS, caller, signal);
    } catch (error) {
      if (error instanceof TorteError && error.code === 'CANCELED') return;
      process.stderr.write(
        `cannot flush yet: ${messageOf(error)}. Press Ctrl-C or send the signal again to stop ` +
          'now, and lose what is only in memory\n',
      );
    }
  }
}

function checkRoles(access: Access, providers: number): void {
  const needed: Role[] = providers > 0 ? ['client', 'provider'] : ['client'];
  const missing = needed.find((role) => !access.roles.includes(role));
  if (!access.hasTokens || !missing) return;
  const purpose = missing === 'client' ? 'to flush before it stops' : 'for its providers';
  throw new UsageError(`"up" needs a ${missing} token ${purpose}: add one to --token-file`);
}

function prepareDir(dir: string): string {
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    accessSync(dir, constants.W_OK);
    return realpathSync(dir);
  } catch (error) {
    throw new TorteError(
      'INVALID',
      `cannot use ${showName(dir)} as a directory: ${systemReason(error)}; give another with --dir`,
    );
  }
}

/** An abstract socket is a lock that the kernel releases however its holder ends. */
function lockDir(dir: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const lock = createServer((socket) => socket.destroy());
    lock.on('error', (error) => {
      if (errnoOf(error) !== 'EADDRINUSE') return reject(error);
      const address = clusterIn(dir)?.address;
      const message =
        `${showName(dir)} is in use by a running cluster${address ? ` at ${address}` : ''}: stop ` +
        `it with "torte down --dir ${shellWord(dir)}", or give this one another --dir and --listen`;
      reject(new TorteError('CONFLICT', message));
    });
    lock.listen(`\0torte-up-${dirDigest(dir)}`, resolve);
  });
}
