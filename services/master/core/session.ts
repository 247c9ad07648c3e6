// Handles one message of a member's stream. A bad operation fails alone; a bad message ends the
// stream, and nothing else.

import { ERROR_CODES, TorteError } from '../../../packages/protocol/errors';
import { MAX_OPERATIONS_PER_MESSAGE } from '../../../packages/protocol/limits';
import type { Operation, Result, SessionRequest } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import type { Digests } from './admission';
import type { Cluster, Member } from './cluster';
import { releaseGrant } from './grants';
import { endLease, endSession, greet } from './members';
import { objectAt } from './objects';
import { abort } from './op-abort';
import { allocate } from './op-allocate';
import { awaitFlush } from './op-await-flush';
import { commit } from './op-commit';
import { deleteKey } from './op-delete';
import { exists } from './op-exists';
import { lookup } from './op-lookup';
import { replicate } from './op-replicate';
import { stat } from './op-stat';
import { syncForMember } from './op-sync';
import { checkTransfers } from './op-transfer';
import { once } from './outcomes';
import { hearProvider, startServing } from './providers';
import { boundedReport } from './transport-reports';

/** A share of the Master's time, which may end between two operations. */
export interface Turn {
  isOver(): boolean;
  /** What was left of the message. It must be the next that the session is given. */
  rest?: SessionRequest;
}

export function openSession(
  cluster: Cluster,
  session: number,
  message: SessionRequest,
  digests: Digests,
  address?: string,
  turn?: Turn,
): void {
  try {
    if (!message.hello) throw new TorteError('INVALID', 'a session must open with Hello');
    greet(cluster, session, message.hello, digests, address);
  } catch (error) {
    if (!(error instanceof TorteError)) throw error;
    cluster.out.failures[ERROR_CODES.indexOf(error.code)]++;
    cluster.out.command({ kind: 'end', session, error });
  }
  receive(cluster, session, { ...message, hello: undefined }, turn);
}

/** A message on a session that has ended is dropped: its member has moved on, or lost its lease. */
export function receive(
  cluster: Cluster,
  session: number,
  message: SessionRequest,
  turn?: Turn,
): void {
  const member = cluster.sessions.get(session);
  if (!member) return;
  if (message.hello || message.operations.length > MAX_OPERATIONS_PER_MESSAGE) {
    const rule = `a session has one Hello, and ${MAX_OPERATIONS_PER_MESSAGE} operations to a message`;
    endSession(cluster, member, new TorteError('INVALID', rule));
    return;
  }
  member.heardMs = cluster.nowMs;
  for (const id of message.rereads) countReread(cluster, member, id);
  for (const id of message.releases) {
    if (cluster.pins.release(member, id) || cluster.waits.cancel(member, id)) continue;
    releaseGrant(cluster, member, id);
  }
  member.settledBelow = Math.max(member.settledBelow, message.settledBelow);
  const done = operateAll(cluster, member, session, message.operations, turn);
  if (turn && done < message.operations.length) {
    turn.rest = {
      ...message,
      rereads: [],
      releases: [],
      operations: message.operations.slice(done),
    };
    return;
  }
  if (message.transports) member.transports = boundedReport(message.transports);
  if (message.activity)
    cluster.activity.take(message.activity, member.provider ? 'provider' : 'client');
  if (message.renewal) cluster.out.message(session).renewal = message.renewal;
  if (member.provider) {
    hearProvider(cluster, member.provider);
    startServing(cluster, member.provider, message.serving);
  }
  if (message.leave) endLease(cluster, member);
}

function countReread(cluster: Cluster, member: Member, lookupId: number): void {
  const keeper = member.pins.get(lookupId)?.keeper;
  const object = keeper?.revocation === 0 ? objectAt(cluster, keeper.slot) : undefined;
  if (keeper && object) cluster.usage.read(keeper.slot, object, false);
}

/** Gives how many it came to, which is one at least. */
function operateAll(
  cluster: Cluster,
  member: Member,
  session: number,
  operations: readonly Operation[],
  turn: Turn | undefined,
): number {
  let done = 0;
  const keys: Buffer[] = [];
  for (const operation of operations) {
    const keyed = operation.lookup ?? operation.commit;
    if (keyed) keys.push(keyed.key);
  }
  cluster.metadata.index.expecting(keys, () => {
    for (const operation of operations) {
      if (done > 0 && turn?.isOver()) return;
      done++;
      cluster.activity.asked(operation);
      try {
        const answer = operate(cluster, member, operation);
        if (answer) cluster.out.reply(session, answer);
      } catch (error) {
        cluster.out.refuse(session, operation.id, error);
      }
    }
  });
  return done;
}

function isFlushWork({ beginFlush, prepareFlush, endFlush, report, ...rest }: Operation): boolean {
  const asksMore = Object.values<unknown>(rest).some((part) => typeof part === 'object');
  return !asksMore && (beginFlush ?? prepareFlush ?? endFlush ?? report) !== undefined;
}

function operate(cluster: Cluster, member: Member, operation: Operation): Result | undefined {
  const { id, commit: put, delete: del } = operation;
  if (member.flushesOnly && !isFlushWork(operation))
    throw new TorteError('DENIED', 'this needs a token with the role client');
  if (operation.lookup) return lookup(cluster, member, id, operation.lookup);
  if (operation.allocate) return allocate(cluster, member, id, operation.allocate);
  if (put)
    return result(
      id,
      once(cluster, member, id, () => commit(cluster, member, put)),
    );
  if (del)
    return result(
      id,
      once(cluster, member, id, () => deleteKey(cluster, del)),
    );
  if (operation.exists) return exists(cluster, member, id, operation.exists);
  if (operation.stat) return stat(cluster, member, id, operation.stat);
  if (operation.replicate) return replicate(cluster, member, id, operation.replicate);
  if (operation.checkTransfers) {
    return { ...result(id), transfers: checkTransfers(cluster, operation.checkTransfers) };
  }
  if (operation.sync) return syncForMember(cluster, member, id, operation.sync);
  if (operation.awaitFlush) return awaitFlush(cluster, member, id, operation.awaitFlush);
  if (operation.beginFlush)
    return cluster.flushAttempts.begin(member, id, operation.beginFlush.key);
  if ((operation.prepareFlush ?? operation.endFlush) && !member.provider)
    throw new TorteError('DENIED', 'only a provider may flush');
  if (operation.prepareFlush && member.session !== undefined) {
    cluster.flushAttempts.prepare(operation.prepareFlush);
    cluster.out.replyOnceSynced(member.session, result(id));
    return undefined;
  }
  if (operation.endFlush) {
    cluster.flushAttempts.end(operation.endFlush);
    return result(id);
  }
  if (operation.report) {
    const { key, version, damage } = operation.report;
    cluster.scrub.report(key, version, damage);
    return result(id);
  }
  if (operation.abort && member.session !== undefined) {
    abort(cluster, member, operation.abort);
    // Once answered, the member forgets the write: a power cut must not make the Master forget too.
    cluster.out.replyOnceSynced(member.session, result(id));
    return undefined;
  }
  throw new TorteError('UNSUPPORTED', 'this Master does not know the operation: upgrade it');
}
