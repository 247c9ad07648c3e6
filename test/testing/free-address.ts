import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

// A port stays unbound until its server starts, so each jest worker draws from ports of its own.
const LANES = 16;
const lane = Number(process.env.JEST_WORKER_ID ?? 0) % LANES;
const given = new Set<number>();

/**
 * An address that nothing listens on. Its port is below the kernel's ephemeral range, so no
 * outgoing connection takes it while a server starts or restarts.
 */
export async function freeAddress(host = '127.0.0.1'): Promise<string> {
  for (;;) {
    const port = 10_000 + LANES * randomInt(22_000 / LANES) + lane;
    if (given.has(port)) continue;
    given.add(port);
    if (await canListen(port)) return `${host}:${port}`;
  }
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const server = createServer();
    server.once('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(false) : reject(error),
    );
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
