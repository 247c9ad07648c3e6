// Enforces the server's limits on each call, in gRPC or plain frames, before its handler runs. A
// request is judged by its length before any of it is kept, and is decoded only when the handler
// wants it.

import type { Duplex } from 'node:stream';
import {
  ServerInterceptingCall,
  type Metadata,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServiceDefinition,
} from '@grpc/grpc-js';
import { decodeBounded } from './bounded-reader';
import { messageOf, TorteError, TransientError } from '../../runtime/errors';
import type { Connection, Connections } from './connections';
import { toStatus } from './errors';
import { FrameLengths, PREFIX_BYTES } from './frames';
import { formatSize, MiB } from '../../runtime/sizes';

type Call = ServerInterceptingCallInterface;
type Listener = Parameters<Call['start']>[0];

interface Method {
  requestStream: boolean;
  requestBytes: number;
  /** None for health and reflection, which grpc-js decodes. */
  decode?: (bytes: Buffer) => unknown;
}

/** What the handler of a stream may do about the reading of it. */
export interface Reading {
  readonly address: string;
  /** Spent on decoding. The handler may reset it. */
  decodeMs: number;
  /** Unlike a stream's own, it reads nothing ahead. */
  pause(): void;
  resume(): void;
}

const OTHER_REQUEST_BYTES = 64 * 1024;
const readings = new WeakMap<Metadata, Reading>();

export const readingOf = (call: { metadata: Metadata }): Reading | undefined =>
  readings.get(call.metadata);

export class CallGuards {
  /** To be served in place of the service's own: it leaves the decoding to the guards. */
  readonly definition: ServiceDefinition;
  private readonly methods = new Map<string, Method>();
  private readonly open = new Set<CallGuard>();

  constructor(
    definition: ServiceDefinition,
    private readonly connections: Connections,
  ) {
    const { streamRequestBytes, unaryRequestBytes } = connections.limits;
    const undecoded = Object.entries(definition).map(([name, method]) => {
      const { path, requestStream, requestDeserialize: decode } = method;
      const requestBytes = requestStream ? streamRequestBytes : unaryRequestBytes;
      this.methods.set(path, { requestStream, requestBytes, decode });
      return [name, { ...method, requestDeserialize: (bytes: Buffer) => bytes }] as const;
    });
    this.definition = Object.fromEntries(undecoded);
  }

  /** Must be the server's first, since it needs the call that the framing made. */
  readonly interceptor: ServerInterceptor = ({ path, requestStream }, call) => {
    const method = this.methods.get(path) ?? { requestStream, requestBytes: OTHER_REQUEST_BYTES };
    const connection = this.connections.find(call.getPeer());
    if (connection) return new CallGuard(call, method, connection, this.connections, this.open);
    streamOf(call).destroy();
    return new ServerInterceptingCall(call);
  };

  /** Each second. */
  tick(): void {
    for (const guard of this.open) guard.tick();
  }
}

/** grpc-js offers no other sight of a message that has yet to arrive whole, or to be taken. */
const streamOf = (call: Call) => (call as unknown as { stream: Duplex }).stream;

class CallGuard extends ServerInterceptingCall implements Reading {
  decodeMs = 0;
  private readonly stream: Duplex;
  private readonly lengths = new FrameLengths((length, compressed) =>
    this.judge(length, compressed),
  );
  private readonly refusal?: string;
  private state: 'awaiting request' | 'running' | 'over' | 'closed' = 'awaiting request';
  private stateS = 0;
  private receivedBytes = 0;
  private unsentBytes = 0;
  private unsentS = 0;
  private paused = false;
  private wantsRead = false;

  constructor(
    private readonly call: Call,
    private readonly method: Method,
    private readonly connection: Connection,
    private readonly connections: Connections,
    open: Set<CallGuard>,
  ) {
    super(call);
    this.refusal = connections.beginCall(connection);
    open.add(this);
    this.stream = streamOf(call);
    this.stream.prependListener('data', (chunk: Buffer) => this.meter(chunk));
    this.stream.once('close', () => {
      this.hold(-this.receivedBytes - this.unsentBytes);
      this.state = 'closed';
      open.delete(this);
      connections.endCall(connection);
    });
  }

  get address(): string {
    return this.connection.origin.address;
  }

  override start(listener: Listener): void {
    if (this.refusal) return this.refuse(new TransientError('UNAVAILABLE', this.refusal));
    this.call.start({
      onReceiveMetadata: (metadata) => {
        if (this.method.requestStream) readings.set(metadata, this);
        listener.onReceiveMetadata(metadata);
      },
      onReceiveMessage: (message) => this.deliver(message, listener),
      onReceiveHalfClose: () => {
        if (this.isOver) return;
        this.state = 'running';
        listener.onReceiveHalfClose();
      },
      onCancel: () => listener.onCancel(),
    });
  }

  override startRead(): void {
    this.wantsRead = this.paused;
    if (!this.paused) this.call.startRead();
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    if (this.wantsRead) this.startRead();
  }

  override sendMessage(message: unknown, sent: () => void): void {
    if (this.isOver) return;
    if (this.method.decode) this.connections.answered(this.connection);
    const before = this.stream.writableLength;
    let bytes = 0;
    this.call.sendMessage(message, () => {
      this.unsentBytes -= bytes;
      this.unsentS = 0;
      this.hold(-bytes);
      sent();
    });
    bytes = this.stream.writableLength - before;
    this.unsentBytes += bytes;
    this.hold(bytes);
  }

  override sendStatus(status: Parameters<Call['sendStatus']>[0]): void {
    if (this.isOver) return;
    [this.state, this.stateS] = ['over', 0];
    this.call.sendStatus(status);
  }

  tick(): void {
    const { speakWithinS, readWithinS } = this.connections.limits;
    if (this.unsentBytes > 0 && ++this.unsentS > readWithinS + this.unsentBytes / MiB) {
      this.connections.drop(this.connection, 'it does not read its answers');
    } else if (this.state !== 'running' && ++this.stateS > speakWithinS) {
      if (this.isOver) this.stream.destroy();
      else this.refuse(new TransientError('UNAVAILABLE', `no request came in ${speakWithinS} s`));
    }
  }

  private get isOver(): boolean {
    return this.state === 'over' || this.state === 'closed';
  }

  private meter(chunk: Buffer): void {
    if (this.isOver) return;
    this.receivedBytes += chunk.length;
    this.hold(chunk.length);
    this.lengths.read(chunk);
  }

  private judge(length: number, compressed: boolean): void {
    const { requestBytes, decode } = this.method;
    if (compressed) {
      this.refuse(
        new TorteError(
          'UNSUPPORTED',
          'a request is compressed, or is not a message: turn compression off',
        ),
      );
    } else if (length > requestBytes) {
      const limit = formatSize(requestBytes);
      this.refuse(
        new TorteError('INVALID', `a request of ${length} bytes is above ${limit}: split it up`),
      );
    } else if (!decode && this.receivedBytes > 4 * requestBytes) {
      this.refuse(new TorteError('INVALID', 'this call has sent too much: make another'));
    }
  }

  private deliver(message: unknown, listener: Listener): void {
    const { decode, requestStream } = this.method;
    if (this.isOver) return;
    if (requestStream) this.state = 'running';
    if (!decode) return listener.onReceiveMessage(message);
    const bytes = message as Buffer;
    const startedMs = performance.now();
    let request: unknown;
    try {
      request = decodeBounded(decode, bytes, this.connections.limits.decodeCost);
    } catch (error) {
      return this.refuse(new TorteError('INVALID', `cannot read a request: ${messageOf(error)}`));
    }
    this.decodeMs += performance.now() - startedMs;
    // A unary request is kept, in one form or another, until its call ends.
    if (requestStream) {
      this.receivedBytes -= PREFIX_BYTES + bytes.length;
      this.hold(-PREFIX_BYTES - bytes.length);
    }
    listener.onReceiveMessage(request);
  }

  private hold(bytes: number): void {
    if (this.state !== 'closed') this.connections.hold(this.connection, bytes);
  }

  private refuse(error: TorteError): void {
    this.sendStatus(toStatus(error));
  }
}
