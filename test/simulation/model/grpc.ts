// Carries the real services' messages over the simulated network, encoded as they would be.

import { Metadata, type ServiceDefinition, type StatusObject } from '@grpc/grpc-js';
import { TorteError } from '../../../packages/runtime/errors';
import { callUnary } from '../../../packages/protocol/grpc/client';
import { fromStatus, toStatus } from '../../../packages/protocol/grpc/errors';
import type { MasterCalls } from '../../../packages/protocol/grpc/master-calls';
import type { Dial } from '../../../packages/protocol/session/master-stream';
import { MasterService, type MasterClient } from '../../../packages/protocol/messages';
import { digestOf } from '../../../packages/protocol/auth/tokens';
import type { StreamEvents } from '../../../services/master/leader';
import type { Testbed } from '../testbed';
import type { Process } from '../world';
import { unreachable } from './network';

type Reply = (status: StatusObject | null, response?: unknown) => void;
type Handler = (call: { request: unknown; metadata: Metadata }, reply: Reply) => void;

export interface ByteWire {
  send(message: Buffer): void;
  close(): void;
}

const SESSION = MasterService.session;

export const digestsOf = ({ name }: Process): Buffer[] => [digestOf(name)];

/** Stands for a generated client, as far as its unary methods go. */
export function stub<Client>(
  { network, endpoints, world }: Testbed,
  from: Process,
  address: string,
  timeoutMs: number,
): Client {
  const metadata = Metadata.fromHttp2Headers({ authorization: `Bearer ${from.name}` });
  const call = (method: string, request: unknown): Promise<unknown> => {
    const endpoint = endpoints.get(address);
    if (!endpoint) return network.call(from, undefined, { timeoutMs }, () => undefined);
    const { process, service } = endpoint;
    const codec = (service.definition as ServiceDefinition)[method];
    const bytes = codec.requestSerialize(request);
    const serve = (): Promise<unknown> =>
      new Promise((resolve, reject) => {
        world.detail(process.name, method, request);
        const handle = service.handlers[method] as unknown as Handler;
        handle({ request: codec.requestDeserialize(bytes), metadata }, (status, response) => {
          world.detail(process.name, `answers ${method}`, status?.details ?? response);
          if (status) reject(fromStatus(address, status));
          else resolve(codec.responseDeserialize(codec.responseSerialize(response)));
        });
      });
    return network.call(from, process, { timeoutMs }, serve);
  };
  const get = (_target: object, method: string) => {
    if (method === 'close') return () => undefined;
    return (request: unknown, _metadata: unknown, _options: unknown, done: Reply) =>
      call(method, request).then(
        (response) => done(null, response),
        (error: TorteError) => done(toStatus(error)),
      );
  };
  return new Proxy({}, { get }) as Client;
}

export function masterCalls(
  testbed: Testbed,
  from: Process,
  session: { address: string },
): MasterCalls {
  const call: MasterCalls['call'] = (method, request, timeoutMs) => {
    const client = stub<MasterClient>(testbed, from, session.address, timeoutMs);
    return callUnary(session.address, method(client), request, timeoutMs);
  };
  return { call } as MasterCalls;
}

export function dialFrom(testbed: Testbed, member: Process): Dial {
  return (address, events) => {
    const wire = dialBytes(testbed, member, address, {
      received: (bytes) => events.received(SESSION.responseDeserialize(bytes)),
      closed: (error) => events.closed(error),
    });
    return { ...wire, send: (message) => wire.send(SESSION.requestSerialize(message)) };
  };
}

/** A session's stream, for a member that does its own encoding. */
export function dialBytes(
  { network, endpoints, world }: Testbed,
  member: Process,
  address: string,
  events: { received(message: Buffer): void; closed(error: TorteError): void },
): ByteWire {
  let listening = true;
  const closed = (error = unreachable(address)): void => {
    if (!listening) return;
    listening = false;
    network.resets.delete(reset);
    events.closed(error);
  };
  let reset = (): void => undefined;
  const { process: master, leader } = endpoints.get(address) ?? {};
  if (!master?.alive || !leader) {
    member.wake(network.delayMs(), closed);
    return { send: () => undefined, close: () => (listening = false) };
  }

  const [up, down] = [network.pipe(member, master), network.pipe(master, member)];
  let accepted: StreamEvents | undefined;
  const hangUp = (): void => {
    accepted?.closed();
    accepted = undefined;
  };
  // Each end finds out in its own time, and may hear more until then.
  reset = () => {
    member.wake(network.delayMs(), closed);
    master.wake(network.delayMs(world.random.chance(0.3)), hangUp);
  };
  network.resets.add(reset);
  master.onExit.add((silently) => silently || down(closed));
  member.onExit.add((silently) => {
    network.resets.delete(reset);
    if (!silently) up(hangUp);
  });
  up(() => {
    try {
      accepted = leader().accept(
        {
          send(message) {
            if (!master.alive) return;
            const bytes = SESSION.responseSerialize(message);
            down(() => {
              if (!listening) return;
              world.detail(member.name, 'hears', message);
              events.received(bytes);
            });
          },
          end: (error) => master.alive && down(() => closed(error)),
        },
        digestsOf(member),
      );
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      down(() => closed(error));
    }
  });
  return {
    send(bytes) {
      // A machine that has started again knows no connection from before.
      const forgotten = !master.alive && endpoints.get(address)?.process.alive;
      if (forgotten || network.suffers('drop')) reset();
      up(() => {
        if (!accepted) return;
        const heard = SESSION.requestDeserialize(bytes);
        world.detail(master.name, `hears from ${member.name}`, heard);
        accepted.receive(heard);
      });
    },
    close() {
      listening = false;
      network.resets.delete(reset);
      up(hangUp);
    },
  };
}
