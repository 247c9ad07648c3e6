// A client that keeps to no limit. It comes from a loopback address of its own, and speaks plain
// frames, or gRPC straight over HTTP/2, so that it can leave a message unfinished or an answer unread.

import { connect, type ClientHttp2Session, type ClientHttp2Stream } from 'node:http2';
import { createConnection, Socket } from 'node:net';
import { parseAddress } from '../../../packages/runtime/address';
import { frame, FrameReader } from '../../../packages/protocol/grpc/frames';
import { SessionResponse, type Result } from '../../../packages/protocol/messages';
import { opening, readFrames } from './framed-call';
import { MASTER } from './raw-grpc';
import { until } from '../until';

export const FRAMINGS = ['gRPC', 'plain frames'] as const;
export type Framing = (typeof FRAMINGS)[number];

export class GreedyCall {
  readonly received: Buffer[] = [];
  /** Resolves with the status's message, or with "closed" if there was none. */
  readonly ended: Promise<string>;

  constructor(readonly stream: ClientHttp2Stream | Socket) {
    if (stream instanceof Socket) {
      const ending = readFrames(stream, this.received);
      this.ended = ending.then((end) => (typeof end === 'string' ? end : end.message));
      return;
    }
    const frames = new FrameReader();
    stream.on('data', (chunk: Buffer) => this.received.push(...frames.read(chunk)));
    stream.on('error', () => undefined);
    this.ended = new Promise((resolve) => {
      const note = (headers: Record<string, unknown>) => {
        if ('grpc-status' in headers) resolve(decodeURI(String(headers['grpc-message'])));
      };
      stream.on('response', note).on('trailers', note);
      stream.on('close', () => resolve('closed'));
    });
  }

  /** Fields that are left out take their defaults. */
  send(request: object): this {
    this.stream.write(frame(MASTER.Session.requestSerialize(request)));
    return this;
  }

  get answers(): SessionResponse[] {
    return this.received.map((bytes) => SessionResponse.decode(bytes));
  }

  get results(): Result[] {
    return this.answers.flatMap(({ results }) => results);
  }

  async welcomed(): Promise<this> {
    await until(() => this.received.length > 0);
    return this;
  }
}

export class GreedyClient {
  private readonly sockets: Socket[] = [];

  constructor(
    private readonly target: string,
    private readonly from = '127.0.0.2',
    private readonly framing: Framing = 'gRPC',
  ) {}

  /** It says nothing. */
  socket(target = this.target): Socket {
    const socket = createConnection({ ...parseAddress(target), localAddress: this.from });
    this.sockets.push(socket.on('error', () => undefined));
    return socket;
  }

  connection(): ClientHttp2Session {
    const options = { createConnection: () => this.socket(), maxSessionMemory: 1024 };
    return connect('http://server', options).on('error', () => undefined);
  }

  /** In plain frames each call has a connection of its own. */
  call(method: string, connection?: ClientHttp2Session): GreedyCall {
    const path = `/torte.v1.Master/${method}`;
    if (this.framing === 'plain frames') {
      const socket = this.socket();
      socket.write(opening(path));
      return new GreedyCall(socket);
    }
    const headers = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
    return new GreedyCall((connection ?? this.connection()).request({ ...headers, ':path': path }));
  }

  session(connection?: ClientHttp2Session): GreedyCall {
    const hello = { minVersion: 1, maxVersion: 1, host: 'greedy', attempt: 1 };
    return this.call('Session', connection).send({ hello });
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}

/** The five bytes that announce a message. */
export function prefix(length: number, compressed = false): Buffer {
  const bytes = Buffer.from([Number(compressed), 0, 0, 0, 0]);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}
