// The gRPC server that the Master and the providers both use, with limits, health checks,
// reflection and error mapping. The same port serves the same calls in plain frames.

import {
  Server,
  ServerCredentials,
  type Metadata,
  setLogger,
  type handleUnaryCall,
  type ServiceDefinition,
  type UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import type { Access } from '../auth/access';
import { formatAddress, type Address } from '../../runtime/address';
import { messageOf, TorteError } from '../../runtime/errors';
import { admission } from './admission';
import { CallGuards } from './call-guard';
import { Connections } from './connections';
import { toStatus } from './errors';
import { framedService } from './framed-service';
import { byFraming } from './framings';
import { listenOn } from './listener';
import { addReflection } from './reflection';
import type { Log } from '../../runtime/log';
import type { Lease } from '../messages';
import { PROVIDER_LIMITS, type ServerLimits } from './server-limits';

export interface GrpcService {
  /** The service's full name, and the file under `proto/` that declares it. */
  name: string;
  protoFile: string;
  definition: ServiceDefinition;
  handlers: UntypedServiceImplementation;
  /** A provider's present lease, by which it knows its Master. */
  lease?: () => Lease | undefined;
}

export interface GrpcServer {
  bound: Address;
  setServing(serving: boolean): void;
  close(): void;
}

export async function serveGrpc(
  listen: Address,
  service: GrpcService,
  log: Log,
  access: Access,
  limits: ServerLimits = PROVIDER_LIMITS,
): Promise<GrpcServer> {
  setLogger({ error: (...parts: unknown[]) => log.debug({}, parts.join(' ')) });
  const connections = new Connections(limits, log);
  const guards = new CallGuards(service.definition, connections);
  const interceptors = [guards.interceptor, admission(access, service.lease, log)];
  const server = new Server({
    'grpc.max_receive_message_length': Math.max(
      limits.unaryRequestBytes,
      limits.streamRequestBytes,
    ),
    'grpc.max_concurrent_streams': limits.callsPerConnection,
    'grpc.enable_channelz': 0,
    interceptors,
  });
  server.addService(guards.definition, service.handlers);

  const health = new HealthImplementation();
  health.addToServer(server);
  const setServing = (serving: boolean): void => {
    for (const name of ['', service.name]) {
      health.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
    }
  };
  setServing(false);

  addReflection(server, service.protoFile);

  const http2 = server.createConnectionInjector(ServerCredentials.createInsecure());
  const serve = byFraming(
    access,
    (socket) => http2.injectConnection(socket),
    framedService(guards.definition, service.handlers, interceptors),
  );
  const listener = await listenOn(listen, (socket) => {
    if (connections.accept(socket)) serve(socket);
  }).catch((error: unknown) => {
    server.forceShutdown();
    throw listenError(formatAddress(listen.host, listen.port), messageOf(error));
  });
  const ticking = setInterval(() => {
    connections.tick();
    guards.tick();
  }, 1000);
  const close = (): void => {
    clearInterval(ticking);
    listener.close();
    server.forceShutdown();
    connections.close();
  };
  return { bound: { host: listen.host, port: listener.port }, setServing, close };
}

export function listenError(address: string, cause: string): TorteError {
  const reason = /EADDRINUSE|already in use/i.test(cause)
    ? 'the port is already in use: stop what holds it, or choose another (0 picks a free one)'
    : cause;
  return new TorteError('UNAVAILABLE', `cannot listen on ${address}: ${reason}`);
}

/** A TorteError becomes the call's status. Any other error is a bug, and crashes the process. */
export function unary<Request, Response>(
  handle: (request: Request, call: { metadata: Metadata }) => Promise<Response> | Response,
): handleUnaryCall<Request, Response> {
  const answer: (...call: Parameters<handleUnaryCall<Request, Response>>) => Promise<void> = async (
    call,
    reply,
  ) => {
    try {
      reply(null, await handle(call.request, call));
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      reply(toStatus(error));
    }
  };
  return (call, reply) => void answer(call, reply);
}
