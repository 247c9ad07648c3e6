// Serves a gRPC service's unary and bidirectional methods in plain frames, with the handlers and
// interceptors that grpc-js is given.

import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import {
  status,
  type Metadata,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServiceDefinition,
  type StatusObject,
  type UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { TorteError } from '../../runtime/errors';
import { toStatus } from './errors';
import { endCall, FramedCall, readOpening } from './plain-frames';

type Call = ServerInterceptingCallInterface;
type Reply = (failed: StatusObject | null, response?: unknown) => void;
type Handler = (call: HandledCall, reply?: Reply) => void;

/** What the handler of a stream may use, in either framing. `Reading` pauses it. */
export interface ServedStream<Response> extends EventEmitter {
  readonly metadata: Metadata;
  write(message: Response, sent: () => void): unknown;
  end(): unknown;
  /** Only grpc-js holds messages that it has read ahead. */
  pause?(): unknown;
  resume?(): unknown;
}

const OK = { code: status.OK, details: 'OK' };

/** Gives the function that serves one connection. */
export function framedService(
  definition: ServiceDefinition,
  handlers: UntypedServiceImplementation,
  interceptors: ServerInterceptor[],
): (socket: Socket) => void {
  const served = new Map(
    Object.entries(definition)
      .filter(([, method]) => method.requestStream === method.responseStream)
      .map(([name, method]) => [method.path, { method, handle: handlers[name] as unknown }]),
  );
  return (socket) =>
    readOpening(socket, ({ path, metadata }) => {
      const { method, handle } = served.get(path) ?? {};
      if (!method) {
        const named = JSON.stringify(path.slice(0, 100));
        return endCall(socket, new TorteError('UNSUPPORTED', `this server has no method ${named}`));
      }
      const framed = new FramedCall(socket, metadata, method) as unknown as Call;
      const call = interceptors.reduce<Call>((inner, wrap) => wrap(method, inner), framed);
      const handled = new HandledCall(call, metadata);
      if (method.requestStream) handled.runStream(handle as Handler);
      else handled.runUnary(handle as Handler);
    });
}

/** Stands for the objects that grpc-js gives to handlers, without the queues of Node's streams. */
class HandledCall extends EventEmitter implements ServedStream<unknown> {
  request?: unknown;

  constructor(
    private readonly call: Call,
    readonly metadata: Metadata,
  ) {
    super();
  }

  write(message: unknown, sent: () => void): void {
    this.call.sendMessage(message, sent);
  }

  end(): void {
    this.call.sendStatus(OK);
  }

  runStream(handle: Handler): void {
    const { call } = this;
    this.on('error', (failed: StatusObject) => call.sendStatus(failed));
    call.start({
      onReceiveMetadata: () => {
        handle(this);
        call.startRead();
      },
      onReceiveMessage: (message) => {
        this.emit('data', message);
        call.startRead();
      },
      onReceiveHalfClose: () => this.emit('end'),
      onCancel: () => this.emit('cancelled'),
    });
  }

  runUnary(handle: Handler): void {
    const { call } = this;
    const refuse = (): void =>
      call.sendStatus(toStatus(new TorteError('INVALID', 'this method takes exactly one request')));
    const reply: Reply = (failed, response) =>
      failed ? call.sendStatus(failed) : this.write(response, () => this.end());
    call.start({
      onReceiveMetadata: () => call.startRead(),
      onReceiveMessage: (message) => {
        if (this.request) return refuse();
        this.request = message;
        call.startRead();
      },
      onReceiveHalfClose: () => (this.request ? handle(this, reply) : refuse()),
      onCancel: () => this.emit('cancelled'),
    });
  }
}
