// Plain frames: one call on a connection of its own, without HTTP/2. Clients speak them,
// and docs/data-protocol.md has the format. Messages are framed as in gRPC, so the same guards and
// admission stand between a FramedCall and its handler.

import type { Socket } from 'node:net';
import { Metadata, status, type ServerInterceptingCallInterface } from '@grpc/grpc-js';
import { messageOf, TorteError } from '../../runtime/errors';
import { formatSize, KiB } from '../../runtime/sizes';
import { toFailure } from '../failures';
import { CallEnd, CallStart } from '../messages';
import { fromStatus, toStatus } from './errors';
import { END_FRAME, frame, FrameReader, plainFrame, PREFIX_BYTES, START_FRAME } from './frames';

type Call = ServerInterceptingCallInterface;
type Listener = Parameters<Call['start']>[0];

/** Each side's first bytes. The last is the version. */
export const PREFACE = Buffer.from('TORTE\r\n\x01');
export const FRAMES_ALPN = 'torte/1';

/** As for HTTP/2's headers. */
const MAX_START_BYTES = 64 * KiB;
const START_AT = PREFACE.length + PREFIX_BYTES;

export interface Opening {
  path: string;
  metadata: Metadata;
}

/** Greets the caller and reads up to its first message, before which the socket is left paused. */
export function readOpening(socket: Socket, opened: (opening: Opening) => void): void {
  let bytes = Buffer.alloc(0);
  const read = (chunk: Buffer): void => {
    bytes = Buffer.concat([bytes, chunk]);
    let opening: Opening;
    let end: number;
    try {
      end = endOfStart(bytes);
      if (bytes.length < end) return;
      opening = decodeStart(bytes.subarray(START_AT, end));
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      return endCall(socket.off('data', read), error);
    }
    socket.off('data', read).pause().unshift(bytes.subarray(end));
    socket.allowHalfOpen = true;
    opened(opening);
  };
  socket.setNoDelay().write(PREFACE);
  socket.on('data', read).resume();
}

/** Reading goes on, since to close with bytes unread would reset the connection and lose this frame. */
export function endCall(socket: Socket, error?: TorteError): void {
  const end = CallEnd.encode({ failure: error && toFailure(error) }).finish();
  if (socket.writable) socket.end(plainFrame(END_FRAME, end));
  socket.resume();
}

/** Infinity until enough has come to tell. */
function endOfStart(bytes: Buffer): number {
  const known = Math.min(bytes.length, PREFACE.length);
  if (PREFACE.compare(bytes, 0, known, 0, known) !== 0)
    throw new TorteError('UNSUPPORTED', 'this port speaks gRPC, and version 1 of plain frames');
  if (bytes.length < START_AT) return Infinity;
  const length = bytes.readUInt32BE(PREFACE.length + 1);
  if (bytes[PREFACE.length] === START_FRAME && length <= MAX_START_BYTES) return START_AT + length;
  const limit = formatSize(MAX_START_BYTES);
  throw new TorteError('INVALID', `a call must begin with a CallStart of ${limit} at most`);
}

function decodeStart(bytes: Buffer): Opening {
  try {
    const start = CallStart.decode(bytes);
    const metadata = new Metadata();
    for (const [key, value] of Object.entries(start.metadata)) metadata.set(key, value);
    return { path: start.method, metadata };
  } catch {
    // The cause may quote a token.
    throw new TorteError('INVALID', 'cannot read the CallStart: it or its metadata is malformed');
  }
}

/** As much of a call of grpc-js as the interceptors use. It hands on requests undecoded. */
export class FramedCall implements Pick<
  Call,
  'start' | 'startRead' | 'sendMessage' | 'sendStatus' | 'getPeer'
> {
  private readonly frames = new FrameReader();
  private listener?: Listener;
  private unread: Buffer[] = [];
  private next = 0;
  private wanted = false;
  private delivering = false;
  private finished = false;
  private halfClosed = false;
  private over = false;

  constructor(
    /** The guard finds it by this name. */
    readonly stream: Socket,
    private readonly metadata: Metadata,
    private readonly method: { requestStream: boolean; responseSerialize(value: unknown): Buffer },
  ) {}

  getPeer(): string {
    return `${this.stream.remoteAddress}:${this.stream.remotePort}`;
  }

  start(listener: Listener): void {
    if (this.stream.destroyed) return;
    this.listener = listener;
    this.stream.on('data', (chunk: Buffer) => {
      // The guard has seen the chunk first, and has ended the call if the reader would throw.
      if (this.over) return;
      const messages = this.frames.read(chunk);
      this.unread = this.unread.length > 0 ? this.unread.concat(messages) : messages;
      this.deliver();
    });
    this.stream.on('end', () => {
      this.finished = true;
      this.deliver();
    });
    this.stream.on('close', () => {
      this.over = true;
      listener.onCancel();
    });
    listener.onReceiveMetadata(this.metadata);
  }

  startRead(): void {
    this.wanted = true;
    this.deliver();
  }

  sendMessage(message: unknown, sent: () => void): void {
    if (this.over) return;
    let bytes: Buffer;
    try {
      bytes = this.method.responseSerialize(message);
    } catch (error) {
      // Sums of what members report can overflow a field. As in grpc-js, that ends only this call.
      const cause = `cannot encode the answer: ${messageOf(error)}`;
      this.sendStatus(toStatus(new TorteError('UNAVAILABLE', cause)));
      return this.stream.destroySoon();
    }
    this.stream.write(frame(bytes), (error) => error ?? sent());
  }

  sendStatus({ code, details, metadata }: Parameters<Call['sendStatus']>[0]): void {
    this.over = true;
    this.unread = [];
    if (code === status.OK) return endCall(this.stream);
    const failed = { code, details, metadata: metadata ?? new Metadata() };
    endCall(this.stream, fromStatus('the server', failed));
  }

  private deliver(): void {
    const { listener, stream } = this;
    if (this.delivering || !listener) return;
    this.delivering = true;
    while (this.wanted && !this.over && this.next < this.unread.length) {
      this.wanted = false;
      listener.onReceiveMessage(this.unread[this.next++]);
      if (!this.method.requestStream) this.halfClose(listener);
    }
    this.delivering = false;
    if (this.over) return;
    if (this.next < this.unread.length) return void stream.pause();
    this.unread.length = this.next = 0;
    if (stream.isPaused()) stream.resume();
    if (!this.finished || !this.wanted) return;
    this.wanted = false;
    // The caller of a unary method may have died, so it should not be waited for. It is still answered.
    if (this.halfClosed) listener.onCancel();
    else this.halfClose(listener);
  }

  private halfClose(listener: Listener): void {
    if (this.halfClosed) return;
    this.halfClosed = true;
    listener.onReceiveHalfClose();
  }
}
