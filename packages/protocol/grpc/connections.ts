// Counts a gRPC server's connections, and the calls and bytes that each makes it hold, by the address
// that they come from. When memory runs short, whoever holds the most loses a connection.

import type { Socket } from 'node:net';
import type { Log } from '../../runtime/log';
import type { ServerLimits } from './server-limits';
import { formatSize } from '../../runtime/sizes';

/** So many connections past a limit are kept for a moment, so that their calls can be told why. */
const MAX_REFUSED = 64;
const REFUSED_S = 2;
const WARN_EVERY_S = 10;

interface Origin {
  readonly address: string;
  readonly connections: Set<Connection>;
  calls: number;
  heldBytes: number;
}

export interface Connection {
  readonly socket: Socket;
  readonly origin: Origin;
  /** Why every call on it is refused. */
  readonly refusal?: string;
  calls: number;
  heldBytes: number;
}

export class Connections {
  private readonly byPeer = new Map<string, Connection>();
  private readonly origins = new Map<string, Origin>();
  /** Those that the service has never answered, with the seconds that each may yet be idle. */
  private readonly strangers = new Map<Connection, number>();
  private admitted = 0;
  private refused = 0;
  private heldBytes = 0;
  private quietS = 0;

  constructor(
    readonly limits: ServerLimits,
    private readonly log: Log,
  ) {}

  /** False if the socket has been closed. */
  accept(socket: Socket): boolean {
    const { remoteAddress: address, remotePort } = socket;
    if (address === undefined) return !socket.destroy();
    const origin = this.origins.get(address) ?? {
      address,
      connections: new Set(),
      calls: 0,
      heldBytes: 0,
    };
    const refusal = this.refusalOf(origin);
    if (refusal) this.warn(address, `refused a connection: ${refusal}`);
    if (refusal && this.refused >= MAX_REFUSED) return !socket.destroy();

    const connection = { socket, origin, refusal, calls: 0, heldBytes: 0 };
    const peer = `${address}:${remotePort}`;
    this.byPeer.set(peer, connection);
    this.strangers.set(connection, refusal ? REFUSED_S : this.limits.speakWithinS);
    if (refusal) {
      this.refused++;
    } else {
      this.admitted++;
      this.origins.set(address, origin);
      origin.connections.add(connection);
    }
    socket.on('close', () => {
      if (this.byPeer.get(peer) === connection) this.byPeer.delete(peer);
      if (refusal) this.refused--;
      this.forget(connection);
    });
    return true;
  }

  /** `peer` is as grpc-js names it. */
  find(peer: string): Connection | undefined {
    return this.byPeer.get(peer);
  }

  /** Gives the reason if the call is refused. Either way it counts until `endCall`. */
  beginCall(connection: Connection): string | undefined {
    const { origin, refusal } = connection;
    connection.calls++;
    origin.calls++;
    if (refusal) return refusal;
    if (this.strangers.has(connection)) this.strangers.set(connection, this.limits.strangerIdleS);
    if (origin.calls <= this.limits.callsPerAddress) return undefined;
    const reason = `${origin.address} has ${this.limits.callsPerAddress} calls in flight, the most for one address`;
    this.warn(origin.address, `refused a call: ${reason}`);
    return `${reason}: wait for some to end`;
  }

  endCall(connection: Connection): void {
    connection.calls--;
    connection.origin.calls--;
  }

  /** From now on it may be idle, since closing it could cut across a call that is on its way. */
  answered(connection: Connection): void {
    this.strangers.delete(connection);
  }

  /** Negative `bytes` are let go. */
  hold(connection: Connection, bytes: number): void {
    if (connection.socket.destroyed || connection.refusal) return;
    this.count(connection, bytes);
    while (this.heldBytes > this.limits.heldBytes) {
      const most = holdingMost(holdingMost(this.origins.values()).connections);
      const limit = formatSize(this.limits.heldBytes);
      this.drop(most, `it holds the most of the ${limit} for unfinished requests and answers`);
    }
  }

  drop(connection: Connection, reason: string): void {
    this.warn(connection.origin.address, `closed a connection: ${reason}`);
    connection.socket.destroy();
    this.forget(connection);
  }

  /** Each second. Time is counted in these, so that a stall of this process is blamed on nobody. */
  tick(): void {
    this.quietS--;
    for (const [connection, leftS] of this.strangers) {
      if (connection.calls > 0 && !connection.refusal) continue;
      if (leftS > 0) this.strangers.set(connection, leftS - 1);
      else connection.socket.destroy();
    }
  }

  close(): void {
    for (const { socket } of this.byPeer.values()) socket.destroy();
  }

  private refusalOf({ address, connections }: Origin): string | undefined {
    if (connections.size >= this.limits.connectionsPerAddress) {
      return (
        `${address} has ${connections.size} connections, the most for one address: close some, ` +
        'or give the Master a higher --clients-per-address'
      );
    }
    if (this.admitted < this.limits.connections) return undefined;
    return `this server has ${this.admitted} connections, the most that it takes: close some, or raise its limit on open files`;
  }

  private count(connection: Connection, bytes: number): void {
    connection.heldBytes += bytes;
    connection.origin.heldBytes += bytes;
    this.heldBytes += bytes;
  }

  private forget(connection: Connection): void {
    const { origin } = connection;
    this.strangers.delete(connection);
    if (!origin.connections.delete(connection)) return;
    this.admitted--;
    this.count(connection, -connection.heldBytes);
    if (origin.connections.size === 0) this.origins.delete(origin.address);
  }

  private warn(from: string, message: string): void {
    if (this.quietS > 0) return;
    this.quietS = WARN_EVERY_S;
    this.log.warn({ from }, message);
  }
}

function holdingMost<T extends { heldBytes: number }>(holders: Iterable<T>): T {
  return [...holders].reduce((most, each) => (each.heldBytes > most.heldBytes ? each : most));
}
