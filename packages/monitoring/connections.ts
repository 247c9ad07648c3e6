// Bounds an HTTP port's connections. At the limit an old one makes way, since refusing the new one
// would let anybody who holds connections open fail the probes, and so have the server restarted.

import type { Socket } from 'node:net';

export const MAX_CONNECTIONS = 256;

/** A TLS socket is another object than the connection under it, but has the same two ends. */
const endsOf = ({ remoteAddress, remotePort, localAddress }: Socket): string =>
  `${remoteAddress} ${remotePort} ${localAddress}`;

export class Connections {
  /** The oldest first. */
  private readonly open = new Map<string, { socket: Socket; favoured: boolean }>();

  add(socket: Socket): void {
    if (this.open.size >= MAX_CONNECTIONS) this.makeWay();
    const ends = endsOf(socket);
    this.open.get(ends)?.socket.destroy();
    this.open.set(ends, { socket, favoured: false });
    socket.once('close', () => {
      if (this.open.get(ends)?.socket === socket) this.open.delete(ends);
    });
  }

  /** Its caller has been admitted, so it goes only after those of strangers. */
  favour(socket: Socket): void {
    const connection = this.open.get(endsOf(socket));
    if (connection) connection.favoured = true;
  }

  closeAll(): void {
    for (const { socket } of this.open.values()) socket.destroy();
  }

  private makeWay(): void {
    const all = [...this.open];
    const [ends, { socket }] = all.find(([, { favoured }]) => !favoured) ?? all[0];
    this.open.delete(ends);
    socket.destroy();
  }
}
