// A gRPC interceptor that authenticates and authorizes each call by its headers, before any of its
// messages is read.

import type { Metadata, ServerInterceptingCall, ServerInterceptor } from '@grpc/grpc-js';
import { bearerToken, EARLIER_TOKENS_HEADER, type Access } from '../auth/access';
import { TorteError } from '../../runtime/errors';
import { toStatus } from './errors';
import { MAX_TOKENS_PRESENTED } from '../limits';
import type { Log } from '../../runtime/log';
import type { Lease } from '../messages';
import { RPC_RULES } from '../auth/rpc-roles';
import { sameSecret } from '../auth/secrets';
import { digestOf } from '../auth/tokens';

const WARN_EVERY_MS = 1000;

export const notItsMaster = (): TorteError =>
  new TorteError('DENIED', "only this provider's Master may call it, under its lease");

/** How a Master proves itself. A token of its own would be given away to every provider. */
export const masterAuthorization = ({ secret }: Lease): string =>
  `Bearer ${secret.toString('hex')}`;

/** `lease` gives a provider's present one. */
export function admission(
  access: Access,
  lease: (() => Lease | undefined) | undefined,
  log: Log,
): ServerInterceptor {
  let warnedMs = -Infinity;
  const check = (path: string, metadata: Metadata): void => {
    const rule = RPC_RULES.get(path);
    if (!rule) throw new TorteError('DENIED', `no role may call ${path}`);
    if (rule === 'anyone') return;
    const tokens = tokensOf(metadata);
    if (rule !== 'its Master') return access.admit(tokens, rule);
    const secret = lease?.()?.secret;
    if (!secret || !sameSecret(secret, Buffer.from(tokens.at(0) ?? '', 'hex')))
      throw notItsMaster();
  };

  return ({ path }, call) => {
    const admits = (metadata: Metadata): boolean => {
      try {
        check(path, metadata);
        return true;
      } catch (error) {
        if (!(error instanceof TorteError)) throw error;
        // A Master's first call may overtake the Welcome that tells the provider its lease.
        const routine = RPC_RULES.get(path) === 'its Master';
        if (!routine) access.refusedCalls++;
        if (!routine && performance.now() - warnedMs >= WARN_EVERY_MS) {
          warnedMs = performance.now();
          log.warn({ from: call.getPeer(), call: path, cause: error.message }, 'refused a call');
        }
        call.sendStatus(toStatus(error));
        return false;
      }
    };
    // A call of its own in between would cost every message of a session something.
    const start = call.start.bind(call);
    call.start = (listener) =>
      start({
        onReceiveMetadata: (metadata) => admits(metadata) && listener.onReceiveMetadata(metadata),
        onReceiveMessage: listener.onReceiveMessage.bind(listener),
        onReceiveHalfClose: listener.onReceiveHalfClose.bind(listener),
        onCancel: listener.onCancel.bind(listener),
      });
    return call as ServerInterceptingCall;
  };
}

/** What stands for a call's tokens in the Master's core. */
export function tokenDigestsOf({ metadata }: { metadata: Metadata }): Buffer[] {
  return tokensOf(metadata).map(digestOf);
}

function tokensOf(metadata: Metadata): string[] {
  const token = bearerToken(metadata.get('authorization').at(0));
  if (!token) return [];
  const earlier = metadata.get(EARLIER_TOKENS_HEADER).join(' ').split(' ');
  return [token, ...earlier.filter(Boolean)].slice(0, MAX_TOKENS_PRESENTED);
}
