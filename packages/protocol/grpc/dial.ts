// Opens a member's session, and presents each new token on it. A client tries plain frames first,
// since they cost less for each message. It turns to gRPC where they are not understood: by an earlier
// Master, by a proxy, or because of a mismatch in TLS, which the gRPC side explains.

import { TransientError } from '../../runtime/errors';
import { Spin } from '../../runtime/spin';
import type { Access } from '../auth/access';
import type { Role } from '../auth/tokens';
import { NO_BYTES, SessionRequest } from '../messages';
import type { Dial, Wire, WireEvents } from '../session/master-stream';
import { dialFrames } from './dial-frames';
import { dialHttp2, type History } from './dial-http2';

export function grpcDial(access: Access, role: Role): Dial {
  const history: History = { heard: false, mismatches: new Map() };
  const spin = role === 'client' ? new Spin() : undefined;
  return (address, owner) => {
    let token = access.token(role);
    const unwatch = access.onChange(() => {
      if (token === access.token(role)) return;
      token = access.token(role);
      wire.send({ ...SessionRequest.decode(NO_BYTES), token });
    });
    const events: WireEvents = {
      received(message) {
        history.heard = true;
        spin?.stop();
        owner.received(message);
      },
      closed(error) {
        unwatch();
        if (error.code !== 'DENIED') return owner.closed(error);
        // The Master may have read a rotated file before this process has.
        access.reload();
        const rotated = token !== access.token(role);
        owner.closed(rotated ? new TransientError('DENIED', error.message) : error);
      },
    };
    const overHttp2 = (): Wire => dialHttp2(access, role, history, address, events);
    const fallBack = (unsent: SessionRequest[]): void => {
      wire = overHttp2();
      for (const message of unsent) wire.send(message);
    };
    let wire = role === 'client' ? dialFrames(access, address, events, fallBack) : overHttp2();
    return {
      send(message) {
        wire.send(message);
        if (message.operations.length > 0) spin?.start();
      },
      close(now) {
        unwatch();
        wire.close(now);
      },
    };
  };
}
