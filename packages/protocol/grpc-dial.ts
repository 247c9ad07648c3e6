import { status, type StatusObject } from '@grpc/grpc-js';
import { UnreachableError } from './errors';
import { openClient } from './grpc-client';
import { fromStatus } from './grpc-errors';
import type { Dial } from './master-stream';
import { MasterClient, type SessionResponse } from './messages';

const GOODBYE_MS = 1000;

export const grpcDial: Dial = (address, events) => {
  const peer = `the Master at ${address}`;
  const client = openClient(MasterClient, address);
  const call = client.session();
  let listening = true;
  let ending: StatusObject | undefined;
  let drained = false;
  let goodbye: NodeJS.Timeout | undefined;

  // The status can overtake messages that are still buffered.
  const finish = (): void => {
    if (!ending || !drained) return;
    clearTimeout(goodbye);
    client.close();
    if (!listening) return;
    listening = false;
    const ended = new UnreachableError('UNAVAILABLE', `${peer} ended the session`);
    events.closed(ending.code === status.OK ? ended : fromStatus(peer, ending));
  };
  call.on('data', (message: SessionResponse) => listening && events.received(message));
  call.on('error', () => undefined); // 'status' tells the same.
  call.on('end', () => {
    drained = true;
    finish();
  });
  call.on('status', (last: StatusObject) => {
    ending = last;
    finish();
  });

  return {
    send: (message) => void (ending ?? call.write(message)),
    close(now) {
      listening = false;
      if (now) return call.cancel();
      call.end();
      if (!ending) goodbye = setTimeout(() => call.cancel(), GOODBYE_MS);
    },
  };
};
