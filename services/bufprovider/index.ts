// Starts a provider as a process of its own: its identity, its segments, and then its place in the
// pool. A start that fails closes all that it opened.

import { once } from 'node:events';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { DiskIo } from '../../packages/engine';
import type { HttpServer, HttpSettings } from '../../packages/monitoring/http-server';
import { TorteError } from '../../packages/runtime/errors';
import type { Log } from '../../packages/runtime/log';
import { diskSegment, type DiskSegment, type DiskSpec } from './segments/disk-segment';
import { holdIdentity } from './identity';
import { fileNameOf } from './kept/file';
import { purgeKept } from './kept/inventory';
import { keptSegment } from './kept/segment';
import { dramSegment, type LentSegment } from './segments/lent-segment';
import { nvmeofSegment, type NvmeofSegment } from './nvmeof/segment';
import type { NvmeofSpec } from './nvmeof/url';
import { Provider, type ProviderSettings } from './provider';

export interface ProviderOptions extends ProviderSettings, HttpSettings {
  /** 0 lends no DRAM. */
  memoryBytes: number;
  disks?: readonly DiskSpec[];
  nvmeof?: readonly NvmeofSpec[];
  diskIo?: DiskIo;
  /** Holds the provider's identity. */
  dir?: string;
  /** `keep` needs `dir` or `name`. */
  shm?: { dir: string; keep: boolean; purgeAfterMs?: number };
  log: Log;
  /** Gives up on starting. */
  signal?: AbortSignal;
}

export interface RunningProvider {
  address: string;
  name: string;
  httpUrl?: string;
  /** Resolves if the provider cannot go on. It must still be closed. */
  failed: Promise<TorteError>;
  leave: Provider['leave'];
  close(): Promise<void>;
}

export async function startProvider(options: ProviderOptions): Promise<RunningProvider> {
  if (options.dir === undefined) return startAs(options);
  const identity = holdIdentity(options.dir, options.name, options.host ?? hostname());
  try {
    const running = await startAs({ ...options, name: identity.name }, identity.id);
    let closing: Promise<void> | undefined;
    return {
      ...running,
      close: () => (closing ??= running.close().finally(() => identity.release())),
    };
  } catch (error) {
    identity.release();
    throw error;
  }
}

async function startAs(options: ProviderOptions, identityId?: string): Promise<RunningProvider> {
  const provider = new Provider(options, options.log);
  const namespaces: NvmeofSegment[] = [];
  let http: HttpServer | undefined;
  const close = (): Promise<void> => provider.close().finally(() => http?.close());
  try {
    if (options.http !== undefined) {
      const { serveProviderHttp } = await import('./monitoring.js');
      http = await serveProviderHttp({ ...options, http: options.http }, provider);
    }
    for (const spec of options.nvmeof ?? []) {
      namespaces.push(await nvmeofSegment(spec, provider.info, options));
    }
    const { dram, disks } = await openSegments(options, fileNameOf(provider.info.name, identityId));
    const joined = provider.join([...dram, ...disks, ...namespaces]);
    await Promise.race([joined, abortion(options.signal)]);
    for (const disk of disks) void retireWhenLost(provider, disk, options.log);
  } catch (error) {
    await close();
    await Promise.all(namespaces.map((namespace) => namespace.close()));
    throw error;
  }
  const { controlAddress: address, name } = provider.info;
  return {
    address,
    name,
    httpUrl: http?.url,
    failed: Promise.race([provider.failed, ...namespaces.map(({ taken }) => taken)]),
    leave: (limits) => provider.leave(limits),
    close,
  };
}

/** Opens all of them or none. Disks come first, since they are quick to refuse. */
async function openSegments(options: ProviderOptions, keptFileName: string) {
  const { memoryBytes, disks: specs = [], diskIo = 'auto', shm, log } = options;
  if (shm?.purgeAfterMs !== undefined) {
    for (const { path, reason = 'it is too old' } of purgeKept(shm.dir, shm.purgeAfterMs)) {
      log.info({ path, cause: reason }, 'purged kept memory');
    }
  }
  const openDram = (): Promise<LentSegment> =>
    shm?.keep
      ? keptSegment(join(shm.dir, keptFileName), memoryBytes, log)
      : dramSegment(memoryBytes);
  const disks: DiskSegment[] = [];
  try {
    for (const spec of specs) disks.push(await diskSegment(spec, diskIo, log));
    const dram: LentSegment[] = memoryBytes > 0 ? [await openDram()] : [];
    return { dram, disks };
  } catch (error) {
    await Promise.all(disks.map((disk) => disk.close()));
    throw error;
  }
}

async function retireWhenLost(provider: Provider, disk: DiskSegment, log: Log): Promise<void> {
  const { path } = disk;
  const problem = await disk.lost;
  log.error({ path }, `the disk has been ${problem}: moving what can be read of it elsewhere`);
  const entry = provider.entryOf(disk.uid);
  if (entry) await provider.retire(entry);
}

async function abortion(signal: AbortSignal = new AbortController().signal): Promise<never> {
  if (!signal.aborted) await once(signal, 'abort');
  throw new TorteError('CANCELED', 'the provider was stopped before it had joined');
}
