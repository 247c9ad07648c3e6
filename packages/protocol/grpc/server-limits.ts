// A gRPC server's limits on connections, calls and memory. docs/limits.md says what happens past
// each.

import { readFileSync } from 'node:fs';
import { DEFAULT_CLIENTS_PER_ADDRESS, MAX_MEMBERS } from '../limits';
import { GiB, MiB } from '../../runtime/sizes';

export interface ServerLimits {
  connections: number;
  connectionsPerAddress: number;
  callsPerAddress: number;
  /** HTTP/2 tells the caller, which queues further calls itself. */
  callsPerConnection: number;
  unaryRequestBytes: number;
  /** Of one message in a stream. */
  streamRequestBytes: number;
  /** Of one request, as bounded-reader.ts counts it. */
  decodeCost: number;
  /** Of requests yet to be handled and answers yet to be taken, over all connections. */
  heldBytes: number;
  /** For a new connection to make a call, for a call to bring its request, and to close once over. */
  speakWithinS: number;
  /** Between the calls of a connection that the service has never answered. */
  strangerIdleS: number;
  /** For an answer to be taken, with a further second for each MiB of it. */
  readWithinS: number;
}

/** One for the session, and one for unary calls. */
const CONNECTIONS_PER_CLIENT = 2;
const CALLS_PER_CLIENT = 4;
/** Leaves the rest for the journal, etcd, and calls to providers. */
const DESCRIPTOR_SHARE = 7 / 8;
/** By default one address leaves the rest to others, however few descriptors there are. */
const ADDRESS_SHARE = 3 / 4;

const TIMES = { speakWithinS: 10, strangerIdleS: 75, readWithinS: 30 };

export function masterLimits(clientsPerAddress?: number): ServerLimits {
  const clients = clientsPerAddress ?? DEFAULT_CLIENTS_PER_ADDRESS;
  const connections = Math.min(
    MAX_MEMBERS * CONNECTIONS_PER_CLIENT,
    Math.floor(descriptorLimit() * DESCRIPTOR_SHARE),
  );
  const share = clientsPerAddress === undefined ? ADDRESS_SHARE : 1;
  return {
    ...TIMES,
    connections,
    connectionsPerAddress: Math.min(
      clients * CONNECTIONS_PER_CLIENT,
      Math.floor(connections * share),
    ),
    callsPerAddress: clients * CALLS_PER_CLIENT,
    callsPerConnection: 256,
    // The largest are a batch of 65,536 requests, and the commit of 256 GiB with its 16 MiB of checksums.
    unaryRequestBytes: 4 * MiB,
    streamRequestBytes: 32 * MiB,
    // The costliest is a Hello that declares all that a member may hold.
    decodeCost: 2 ** 21,
    heldBytes: GiB,
  };
}

/** Only Masters call a provider, with a long call for each batch that it runs. */
export const PROVIDER_LIMITS: ServerLimits = {
  ...TIMES,
  connections: 1024,
  connectionsPerAddress: 256,
  callsPerAddress: 32_768,
  callsPerConnection: 16_384,
  // The largest announces every segment of the cluster.
  unaryRequestBytes: 64 * MiB,
  streamRequestBytes: 0,
  decodeCost: 2 ** 24,
  heldBytes: 256 * MiB,
};

function descriptorLimit(): number {
  const soft = /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'));
  return soft ? Number(soft[1]) : Infinity;
}
