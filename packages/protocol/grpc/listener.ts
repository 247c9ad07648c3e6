// Listens on every address that a host name stands for, all on one port.

import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { Address } from '../../runtime/address';
import { errnoOf } from '../../runtime/errors';

/** For when every client reconnects at once. */
const BACKLOG = 4096;
/** Frees the connection of a machine that has vanished. */
const KEEP_ALIVE_MS = 60_000;

export interface Listener {
  port: number;
  close(): void;
}

export async function listenOn(at: Address, accept: (socket: Socket) => void): Promise<Listener> {
  const servers: Server[] = [];
  const close = (): void => servers.forEach((server) => server.close());
  let { port } = at;
  let failure: unknown;
  const hosts = new Set((await lookup(at.host, { all: true })).map(({ address }) => address));
  for (const host of hosts) {
    const server = createServer({ keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS }, accept);
    try {
      await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
      // A failure to accept, for want of descriptors or memory, loses that connection alone.
      servers.push(server.on('error', () => undefined));
      ({ port } = server.address() as AddressInfo);
    } catch (error) {
      failure = error;
      // A name may stand for an address of a family that this machine lacks.
      if (['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(errnoOf(error) ?? '')) continue;
      close();
      throw error;
    }
  }
  if (servers.length === 0) throw failure;
  return { port, close };
}
