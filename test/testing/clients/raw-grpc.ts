// The Master's gRPC service without the client library in between.

import { join } from 'node:path';
import { Client, credentials, type StatusObject } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { ROOT } from '../child';
import type { Cluster } from '../cluster';

/** Straight from the .proto files. Its serializers take messages that leave fields out. */
export const MASTER = loadSync('torte/v1/master.proto', { includeDirs: [join(ROOT, 'proto')] })[
  'torte.v1.Master'
] as ServiceDefinition;

const same = (bytes: Buffer) => bytes;

export function rawClient(cluster: Cluster, address = cluster.address): Client {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  cluster.onStop(() => client.close());
  return client;
}

export function callRaw(client: Client, path: string, request: Uint8Array): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(path, same, same, Buffer.from(request), (error, response) =>
      error ? reject(error) : resolve(response!),
    );
  });
}

export interface RawStream {
  send(message: Uint8Array): void;
  received: Buffer[];
  ended: Promise<StatusObject>;
}

export function openRawStream(client: Client, path: string): RawStream {
  const stream = client.makeBidiStreamRequest(path, same, same);
  const received: Buffer[] = [];
  stream.on('data', (message: Buffer) => received.push(message));
  // The status says the same.
  stream.on('error', () => {});
  return {
    send: (message) => void stream.write(Buffer.from(message)),
    received,
    ended: new Promise((resolve) => stream.on('status', resolve)),
  };
}
