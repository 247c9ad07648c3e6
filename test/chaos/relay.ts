// Carries connections from a namespace to a server on the machine's loopback. A Unix socket joins
// the two halves, since no packet passes between them.

import { once } from 'node:events';
import { connect, createServer, type NetConnectOpts, type Server } from 'node:net';

/** An address is HOST:PORT or a path. */
export async function relay(from: string, to: string): Promise<Server> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ ...endpoint(to), allowHalfOpen: true, noDelay: true });
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(server.listen(endpoint(from)), 'listening');
  return server;
}

function endpoint(address: string): NetConnectOpts {
  if (address.startsWith('/')) return { path: address };
  const [host, port] = address.split(':');
  return { host, port: Number(port) };
}

if (require.main === module) {
  const pairs = JSON.parse(process.argv[2]) as [string, string][];
  void Promise.all(pairs.map(([from, to]) => relay(from, to))).then(() => console.log('ready'));
}
