import {
  advertisedAddress,
  formatAddress,
  parseListenAddress,
} from '../../packages/protocol/address';
import { TransientError, type TorteError } from '../../packages/protocol/errors';
import { serveGrpc, type GrpcServer } from '../../packages/protocol/grpc-server';
import type { Log } from '../../packages/protocol/log';
import type { CoreSettings } from './core/cluster';
import { masterService } from './grpc-service';
import { openDirectory } from './journal/disk-system';
import type { Leadership } from './leadership';
import { leadAlone } from './leadership-file';

export interface MasterOptions extends Omit<CoreSettings, 'address'> {
  dir: string;
  listen: string;
  advertise?: string;
  /** The journal may grow by this much before a snapshot is worth taking. */
  snapshotAfterBytes: number;
  insecure: boolean;
  log: Log;
}

export interface RunningMaster {
  address: string;
  /** Resolves if the Master cannot go on. It must still be closed. */
  failed: Promise<TorteError>;
  close(): Promise<void>;
}

export async function startMaster(options: MasterOptions): Promise<RunningMaster> {
  const { log, snapshotAfterBytes } = options;
  const listen = parseListenAddress(options.listen, options.insecure);
  const disk = openDirectory(options.dir);
  let leadership: Leadership | undefined;
  const service = masterService(() => {
    if (leadership) return leadership.leader();
    throw new TransientError('UNAVAILABLE', 'the Master is starting');
  });
  let server: GrpcServer | undefined;
  const close = async (): Promise<void> => {
    await leadership?.close();
    server?.close();
    disk.close();
  };
  try {
    server = await serveGrpc(listen, service, log);
    const { host, port } = advertisedAddress(server.bound, options.advertise);
    const settings = { ...options, address: formatAddress(host, port) };
    const leading = (serving: boolean): void => server?.setServing(serving);
    leadership = await leadAlone({ disk, settings, snapshotAfterBytes, log, leading });
    return { address: settings.address, failed: leadership.failed, close };
  } catch (error) {
    await close();
    throw error;
  }
}
