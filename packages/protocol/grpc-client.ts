import {
  credentials,
  Metadata,
  type CallOptions,
  type ChannelCredentials,
  type ClientOptions,
  type ServiceError,
} from '@grpc/grpc-js';
import { fromStatus } from './grpc-errors';
import { MAX_MESSAGE_BYTES } from './limits';

type ClientClass<C> = new (address: string, auth: ChannelCredentials, options: ClientOptions) => C;

export function openClient<C>(Client: ClientClass<C>, address: string): C {
  return new Client(`dns:${address}`, credentials.createInsecure(), {
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
    // A shared subchannel would hand a new client the old one's back-off or half-dead socket.
    'grpc.use_local_subchannel_pool': 1,
    'grpc.initial_reconnect_backoff_ms': 100,
    'grpc.max_reconnect_backoff_ms': 1000,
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
