import { randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  advertisedAddress,
  formatAddress,
  parseListenAddress,
} from '../../packages/protocol/address';
import { systemClock } from '../../packages/protocol/clock';
import { TransientError } from '../../packages/protocol/errors';
import { serveGrpc } from '../../packages/protocol/grpc-server';
import type { Log } from '../../packages/protocol/log';
import type { CoreSettings } from './core/cluster';
import { Core } from './core/core';
import { Metadata } from './core/metadata';
import { systemEnvironment } from './environment';
import { masterService } from './grpc-service';
import { VolatileJournal } from './journal';
import { Leader } from './leader';
import { GrpcProviderLink } from './provider-link';

export interface MasterOptions extends Omit<CoreSettings, 'address'> {
  dir: string;
  listen: string;
  advertise?: string;
  insecure: boolean;
  log: Log;
}

export interface RunningMaster {
  address: string;
  close(): Promise<void>;
}

export async function startMaster(options: MasterOptions): Promise<RunningMaster> {
  const { log } = options;
  let leader: Leader | undefined = undefined;
  const service = masterService(() => {
    if (leader) return leader;
    throw new TransientError('UNAVAILABLE', 'the Master is starting');
  });
  const server = await serveGrpc(
    parseListenAddress(options.listen, options.insecure),
    service,
    log,
  );
  const { host, port } = advertisedAddress(server.bound, options.advertise);
  const address = formatAddress(host, port);

  const settings = { ...options, address };
  const core = new Core(new Metadata(randomInt(2 ** 31)), settings, systemEnvironment);
  for (const job = core.takeOver(); !job.next().done;) await nextTurn();
  leader = new Leader({
    core,
    journal: new VolatileJournal(),
    clock: systemClock,
    log,
    linkTo: (target, report) => new GrpcProviderLink(target, report, log),
  });
  server.setServing(true);
  return {
    address,
    close: () => {
      leader.stop('the Master is stopping');
      server.close();
      return Promise.resolve();
    },
  };
}
