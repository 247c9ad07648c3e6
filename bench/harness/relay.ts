// A TCP relay on loopback that stands for a network link, which can be slowed, silenced or closed.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

const REFILL_MS = 20;

export class Relay {
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly timer = setInterval(() => this.refill(), REFILL_MS);
  private bytesPerSecond = Infinity;
  private credit = Infinity;

  private constructor(private readonly targetPort: number) {}

  static async start(targetPort: number): Promise<Relay> {
    const relay = new Relay(targetPort);
    await once(relay.server.listen(0, '127.0.0.1'), 'listening');
    return relay;
  }

  get address(): string {
    return `127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  /** For all connections and both directions together. With 0 the link swallows everything. */
  limit(bytesPerSecond: number): void {
    this.bytesPerSecond = bytesPerSecond;
    this.credit = bytesPerSecond === Infinity ? Infinity : 0;
  }

  /** Connections are refused from now on. */
  close(): void {
    clearInterval(this.timer);
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private accept(caller: Socket): void {
    const target = connect({ host: '127.0.0.1', port: this.targetPort, noDelay: true });
    this.forward(caller, target);
    this.forward(target, caller);
  }

  private forward(from: Socket, to: Socket): void {
    this.sockets.add(from);
    from.on('data', (chunk: Buffer) => {
      if (this.credit <= 0) return void from.pause().unshift(chunk);
      this.credit -= chunk.length;
      to.write(chunk);
    });
    from.on('error', () => to.destroy());
    from.on('close', () => {
      this.sockets.delete(from);
      to.destroySoon();
    });
  }

  private refill(): void {
    const earned = (this.bytesPerSecond * REFILL_MS) / 1000;
    this.credit = Math.min(this.credit + earned, earned);
    const [first] = this.sockets;
    // The connections take turns at being served first.
    if (first && this.credit > 0 && this.sockets.delete(first)) this.sockets.add(first);
    if (this.credit > 0) for (const socket of this.sockets) socket.resume();
  }
}
