// Partial faults: one path of one provider is broken or very slow. Its session with the Master is left
// alone, so it goes on renewing its lease.

import { execFileSync } from 'node:child_process';
import type { Host } from '../testing/network';
import type { Provider } from '../testing/server';
import type { Random } from './random';
import type { Member, Testbed } from './testbed';

/** The largest object takes six seconds. */
const SLOW_BITS_PER_SECOND = 256_000;
/** The Master's calls are so small that they would not feel that rate. At this one a ping takes seconds. */
const SLOW_CALL_BITS_PER_SECOND = 500;

export interface PartialFault {
  target: string;
  /** Returns what heals it. */
  strike(): () => void;
}

/** The connections from `callers` to one address on `server`. */
interface Path {
  server: Host;
  address: string;
  callers: Host[];
}

export function partialFaults(bed: Testbed, random: Random): Record<string, () => PartialFault> {
  const hostsOf = (members: { host: Host }[]) => members.map(({ host }) => host);
  // The first provider's host is also a client's, and the switch cannot tell those two apart.
  const provider = () => random.pick(bed.providers.slice(1));
  const toData = ({ host, server }: Member<Provider>, callers: Host[]): Path => ({
    server: host,
    address: server.dataAddress,
    callers: callers.filter((caller) => caller !== host),
  });
  const paths = {
    clients: (p) => toData(p, hostsOf(bed.clients)),
    client: (p) => toData(p, [random.pick(bed.clients.slice(1)).host]),
    providers: (p) => toData(p, hostsOf(bed.providers)),
    master: ({ host, server }) => ({
      server: host,
      address: server.address,
      callers: hostsOf(bed.masters),
    }),
    s3: ({ host }) => ({ server: bed.services, address: bed.s3Address, callers: [host] }),
    redis: ({ host }) => ({ server: bed.services, address: bed.redisAddress, callers: [host] }),
  } satisfies Record<string, (provider: Member<Provider>) => Path>;
  const limit = (name: keyof typeof paths, bitsPerSecond: number) => (): PartialFault => {
    const member = provider();
    const path = paths[name](member);
    return { target: member.server.name, strike: () => throttle(path, bitsPerSecond) };
  };
  return {
    'break path from all clients': limit('clients', 0),
    'slow path from all clients': limit('clients', SLOW_BITS_PER_SECOND),
    'break path from one client': limit('client', 0),
    'slow path from one client': limit('client', SLOW_BITS_PER_SECOND),
    'break path from providers': limit('providers', 0),
    'slow path from providers': limit('providers', SLOW_BITS_PER_SECOND),
    'break path from master': limit('master', 0),
    'slow path from master': limit('master', SLOW_CALL_BITS_PER_SECOND),
    'break path to S3': limit('s3', 0),
    'slow path to S3': limit('s3', SLOW_BITS_PER_SECOND),
    'break path to Redis': limit('redis', 0),
    'break path to disk': () => failWrites(provider().server),
  };
}

function throttle({ server, address, callers }: Path, bitsPerSecond: number): () => void {
  const port = Number(address.split(':')[1]);
  const lifts = [
    server.throttle(
      callers.map((host) => ({ host, side: 'dport', port })),
      bitsPerSecond,
    ),
    ...callers.map((host) => host.throttle([{ host: server, side: 'sport', port }], bitsPerSecond)),
  ];
  return () => lifts.forEach((lift) => lift());
}

/** The kernel refuses any write past a process's limit on file size, even inside a larger file. */
function failWrites({ name, child }: Provider): PartialFault {
  const limitTo = (bytes: string) =>
    void execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
  return {
    target: name,
    strike() {
      limitTo('4096');
      return () => limitTo('unlimited');
    },
  };
}
