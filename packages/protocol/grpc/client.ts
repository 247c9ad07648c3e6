// gRPC clients for every call but the session. Each call presents the caller's credentials of that
// moment, and gRPC repeats none by itself.

import {
  InterceptingCall,
  Metadata,
  type CallOptions,
  type ChannelCredentials,
  type ClientOptions,
  type Interceptor,
  type ServiceError,
} from '@grpc/grpc-js';
import type { Access } from '../auth/access';
import { parseAddress } from '../../runtime/address';
import { fromStatus } from './errors';
import { channelCredentials } from './tls';
import { MAX_MESSAGE_BYTES } from '../limits';
import { RPC_RULES } from '../auth/rpc-roles';
import type { Role } from '../auth/tokens';

type ClientClass<C> = new (address: string, auth: ChannelCredentials, options: ClientOptions) => C;

/** Gives the headers that say who makes a call. */
export type Identify = (path: string) => Record<string, string>;

/** Presents the token for `role`, and for a call that is beyond that role an admin's. */
export function asRole(access: Access, role: Role): Identify {
  return (path) => access.headers(RPC_RULES.get(path)?.includes(role) ? role : 'admin');
}

export function openClient<C>(
  Client: ClientClass<C>,
  address: string,
  access: Access,
  identify: Identify,
): C {
  const identifying: Interceptor = (options, nextCall) =>
    new InterceptingCall(nextCall(options), {
      start(metadata, listener, next) {
        const headers = identify(options.method_definition.path);
        for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
        next(metadata, listener);
      },
    });
  return new Client(`dns:${address}`, channelCredentials(access, parseAddress(address).host), {
    interceptors: [identifying],
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
    // A shared subchannel would hand a new client the old one's back-off or half-dead socket.
    'grpc.use_local_subchannel_pool': 1,
    'grpc.initial_reconnect_backoff_ms': 100,
    'grpc.max_reconnect_backoff_ms': 1000,
    // A name moves when its pod is replaced, and by default is looked up at most every 30 s.
    'grpc.dns_min_time_between_resolutions_ms': 1000,
    'grpc.service_config_disable_resolution': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.enable_retries': 0,
    'grpc.enable_channelz': 0,
  });
}

export type UnaryMethod<Request, Response> = (
  request: Request,
  metadata: Metadata,
  options: CallOptions,
  done: (error: ServiceError | null, response: Response) => void,
) => unknown;

/** `peer` names the server in an error. */
export function callUnary<Request, Response>(
  peer: string,
  method: UnaryMethod<Request, Response>,
  request: Request,
  timeoutMs: number,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    method(request, new Metadata(), { deadline: Date.now() + timeoutMs }, (error, response) => {
      if (error) reject(fromStatus(peer, error));
      else resolve(response);
    });
  });
}
