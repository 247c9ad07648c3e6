// A TCP proxy that stands for a network which delays bytes or drops connections.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** `up` is towards the target. */
export type Direction = 'up' | 'down';

interface Flow {
  direction: Direction;
  to: Socket;
  /** All that it has been given, whether or not it was passed on. */
  bytes: number;
  /** Null is the end of the stream, which is held in order like any byte. */
  queue: (Buffer | null)[];
}

export class TcpProxy {
  /** How many connections it has accepted. */
  connections = 0;
  private readonly flows = new Set<Flow>();
  private readonly allowedBytes = { up: Infinity, down: Infinity };
  private readonly server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
    this.accept(socket),
  );

  private constructor(public target: string) {}

  static async start(target: string): Promise<TcpProxy> {
    const proxy = new TcpProxy(target);
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  get address(): string {
    return `127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  /** How many are open at either end. A provider keeps one open to watch its own data port. */
  get openConnections(): number {
    return Math.ceil(this.flows.size / 2);
  }

  /** Whether a connection that has sent more than this is still open. */
  hasOpenSenderOf(bytes: number): boolean {
    return [...this.flows].some((flow) => flow.direction === 'up' && flow.bytes > bytes);
  }

  /** Passes `afterBytes` more, then keeps all that arrives, even if its sender closes or dies. */
  hold(direction: Direction, afterBytes = 0): void {
    this.allowedBytes[direction] = afterBytes;
    for (const flow of this.flows) this.forward(flow);
  }

  heldBytes(direction: Direction): number {
    return [...this.flows]
      .filter((flow) => flow.direction === direction)
      .flatMap((flow) => flow.queue)
      .reduce((sum, chunk) => sum + (chunk?.length ?? 0), 0);
  }

  /** Delivers what was held, and holds no more. */
  release(): void {
    this.allowedBytes.up = this.allowedBytes.down = Infinity;
    for (const flow of this.flows) this.forward(flow);
  }

  /** Drops every connection, with what it held. New ones are still accepted. */
  cut(): void {
    for (const flow of this.flows) flow.to.destroy();
    this.flows.clear();
  }

  close(): void {
    this.server.close();
    this.cut();
  }

  private accept(client: Socket): void {
    this.connections++;
    const { hostname: host, port } = new URL(`tcp://${this.target}`);
    const target = connect({ host, port: Number(port), allowHalfOpen: true, noDelay: true });
    this.join(client, { direction: 'up', to: target, queue: [], bytes: 0 });
    this.join(target, { direction: 'down', to: client, queue: [], bytes: 0 });
  }

  private join(from: Socket, flow: Flow): void {
    const enqueue = (chunk: Buffer | null) => {
      flow.bytes += chunk?.length ?? 0;
      flow.queue.push(chunk);
      this.forward(flow);
    };
    this.flows.add(flow);
    from.on('data', enqueue);
    from.on('end', () => enqueue(null));
    from.on('error', () => enqueue(null));
    flow.to.on('close', () => this.flows.delete(flow));
  }

  private forward({ direction, to, queue }: Flow): void {
    while (queue.length > 0) {
      const chunk = queue[0];
      if (chunk === null) {
        queue.length = 0;
        to.end();
        return;
      }
      const bytes = Math.min(chunk.length, this.allowedBytes[direction]);
      if (bytes === 0) return;
      this.allowedBytes[direction] -= bytes;
      if (to.writable) to.write(chunk.subarray(0, bytes));
      if (bytes === chunk.length) queue.shift();
      else queue[0] = chunk.subarray(bytes);
    }
  }
}
