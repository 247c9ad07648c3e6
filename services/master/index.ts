// Starts a Master. Its ports open before the journal is read, so that callers and probes are told
// why it does not serve yet.

import { randomBytes, randomInt } from 'node:crypto';
import type { RedisTarget } from '../../packages/backing/queue/redis-connection';
import type { HttpServer, HttpSettings } from '../../packages/monitoring/http-server';
import type { Access } from '../../packages/protocol/auth/access';
import { TorteError } from '../../packages/runtime/errors';
import { serveGrpc, type GrpcServer } from '../../packages/protocol/grpc/server';
import { masterLimits } from '../../packages/protocol/grpc/server-limits';
import { advertisedAddress, formatAddress } from '../../packages/runtime/address';
import { systemClock } from '../../packages/runtime/clock';
import type { Log } from '../../packages/runtime/log';
import { Metadata } from './core/index/metadata';
import type { CoreSettings } from './core/state/settings';
import { connectEtcd, type EtcdTarget } from './etcd/etcd-grpc';
import { refuseEtcdDirectory } from './etcd/identity';
import { fetchSnapshot } from './etcd/snapshot-transfer';
import { masterService } from './grpc-service';
import { openDirectory } from './journal/disk-system';
import { lead } from './lead';
import type { Leadership } from './leadership';
import { EtcdLeadership } from './leadership-etcd';
import { leadAlone, type LeadershipParts } from './leadership-file';
import { MasterMonitor } from './monitoring/monitor';

export interface EtcdOptions extends EtcdTarget {
  electionLeaseMs: number;
}

export interface MasterOptions extends Omit<CoreSettings, 'address'>, HttpSettings {
  dir: string;
  listen: string;
  advertise?: string;
  /** The journal may grow by this much before a snapshot is worth taking. */
  snapshotAfterBytes: number;
  /** Without it, the journal is in `dir` and there are no standbys. */
  etcd?: EtcdOptions;
  redisTls?: RedisTarget['tls'];
  access: Access;
  log: Log;
}

export interface RunningMaster {
  address: string;
  httpUrl?: string;
  /** Resolves once the backing store has been tried, and a new index has been rebuilt from it. */
  ready: Promise<void>;
  /** Resolves if the Master cannot go on. It must still be closed. */
  failed: Promise<TorteError>;
  close(): Promise<void>;
}

export async function startMaster(options: MasterOptions): Promise<RunningMaster> {
  const { access, log, snapshotAfterBytes } = options;
  const listen = access.listenAddress(options.listen);
  if (options.etcd && access.hasTokens && !access.roles.includes('admin')) {
    throw new TorteError(
      'INVALID',
      'Masters fetch snapshots from each other as admin: add a line "admin TOKEN" to --token-file',
    );
  }
  if (options.redisUrl) {
    const { checkQueue } = await import('../../packages/backing/queue/queue-bullmq.js');
    await checkQueue({ url: options.redisUrl, tls: options.redisTls });
  }
  const disk = openDirectory(options.dir);
  let leadership: Leadership | undefined;
  const monitor = new MasterMonitor();
  const service = masterService(() => monitor.leader(), disk);
  let server: GrpcServer | undefined;
  let http: HttpServer | undefined;
  const close = async (): Promise<void> => {
    await leadership?.close();
    server?.close();
    await http?.close();
    disk.close();
  };
  try {
    server = await serveGrpc(listen, service, log, access, masterLimits(options.clientsPerAddress));
    if (options.http !== undefined) {
      const { serveMasterHttp } = await import('./monitoring/http.js');
      http = await serveMasterHttp({ ...options, http: options.http }, monitor);
    }
    const { host, port } = advertisedAddress(server.bound, options.advertise);
    const settings = { ...options, address: formatAddress(host, port) };
    let ready = Promise.resolve();
    let leads = false;
    const preparing = (prepared: Promise<void>): void => void (ready = prepared);
    const leading = (now: boolean): void => {
      leads = now;
      if (now) {
        void ready.then(() => server?.setServing(leads));
      } else {
        monitor.termEnded();
        server?.setServing(false);
      }
    };
    const began = monitor.termBegan.bind(monitor);
    let failed!: (error: TorteError) => void;
    const refused = new Promise<TorteError>((resolve) => (failed = resolve));
    const parts = {
      disk,
      settings,
      access,
      snapshotAfterBytes,
      log,
      leading,
      preparing,
      began,
      failed,
    };
    if (!options.etcd) refuseEtcdDirectory(disk);
    leadership = await (options.etcd ? leadByElection(options.etcd, parts) : leadAlone(parts));
    monitor.leadership = leadership;
    return {
      address: settings.address,
      httpUrl: http?.url,
      ready,
      failed: Promise.race([leadership.failed, refused]),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function leadByElection(options: EtcdOptions, parts: LeadershipParts): Promise<Leadership> {
  const { settings } = parts;
  return EtcdLeadership.start({
    ...parts,
    ...options,
    etcd: await connectEtcd(options, parts.log),
    address: settings.address,
    newClusterId: randomBytes(16).toString('hex'),
    clock: systemClock,
    newMetadata: () => new Metadata(randomInt(2 ** 31)),
    lead: (metadata, journal) => lead(metadata, journal, parts),
    fetchSnapshot: (address, clusterId) => fetchSnapshot(parts.access, address, clusterId),
  });
}
