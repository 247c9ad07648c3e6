// Handles one message of a member's stream. A bad operation fails alone; a bad message ends the
// stream, and nothing else.

import { MAX_OPERATIONS_PER_MESSAGE } from '../../../packages/protocol/limits';
import type { Operation, Result, SessionRequest } from '../../../packages/protocol/messages';
import { result } from '../../../packages/protocol/result';
import { ERROR_CODES, TorteError } from '../../../packages/runtime/errors';
import type { Cluster } from './cluster';
import { abort } from './ops/abort';
import { allocate } from './ops/allocate';
import { awaitFlush } from './ops/await-flush';
import { commit } from './ops/commit';
import { deleteKey } from './ops/delete';
import { exists } from './ops/exists';
import { lookup } from './ops/lookup';
import { replicate } from './ops/replicate';
import { stat } from './ops/stat';
import { syncForMember } from './ops/sync';
import { checkTransfers } from './ops/transfer';
import { releaseGrant } from './space/grants';
import type { Member } from './state/membership';
import { once } from './state/outcomes';
import { objectAt } from './state/readable';
import type { Digests } from './state/settings';
import { boundedReport } from './stats/transport-reports';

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
    cluster.leases.open(session, message.hello, digests, address);
  } catch (error) {
    if (!(error instanceof TorteError)) throw error;
    cluster.state.out.failures[ERROR_CODES.indexOf(error.code)]++;
    cluster.state.out.command({ kind: 'end', session, error });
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
  const member = cluster.state.sessions.get(session);
  if (!member) return;
  if (message.hello || message.operations.length > MAX_OPERATIONS_PER_MESSAGE) {
    const rule = `a session has one Hello, and ${MAX_OPERATIONS_PER_MESSAGE} operations to a message`;
    cluster.leases.endSession(member, new TorteError('INVALID', rule));
    return;
  }
  member.heardMs = cluster.state.nowMs;
  if (message.paths) cluster.pathHealth.report(member, message.paths);
  for (const id of message.rereads) countReread(cluster, member, id);
  for (const id of message.releases) {
    if (cluster.pins.release(member, id) || cluster.waits.cancel(member, id)) continue;
    releaseGrant(cluster.state, cluster.space, member, id);
  }
  member.settledBelow = Math.max(member.settledBelow, message.settledBelow);
  const done = operateAll(cluster, member, session, message.operations, turn);
  if (turn && done < message.operations.length) {
    turn.rest = {
      ...message,
      paths: undefined,
      rereads: [],
      releases: [],
      operations: message.operations.slice(done),
    };
    return;
  }
  if (message.transports) member.transports = boundedReport(message.transports);
  if (message.activity)
    cluster.activity.take(message.activity, member.provider ? 'provider' : 'client');
  if (message.renewal) cluster.state.out.message(session).renewal = message.renewal;
  if (member.provider) {
    cluster.providerRegistry.hear(member.provider);
    cluster.providerRegistry.startServing(member.provider, message.serving);
  }
  if (message.leave) cluster.leases.end(member);
}

function countReread(cluster: Cluster, member: Member, lookupId: number): void {
  const pin = member.pins.get(lookupId);
  if (!pin?.cachedPlan) return;
  const { slot } = pin.cachedPlan;
  pin.cachedPlan.wasRead = true;
  const object = cluster.state.metadata.index.has(slot) ? objectAt(cluster.state, slot) : undefined;
  // It was a hit even if the object has been evicted or replaced since.
  if (object?.version === pin.version && object.blocks.length > 0)
    cluster.evictor.read(slot, object, false);
  else cluster.state.cacheStats.dramHits++;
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
  cluster.state.metadata.index.expecting(keys, () => {
    for (const operation of operations) {
      if (done > 0 && turn?.isOver()) return;
      done++;
      cluster.activity.asked(operation);
      try {
        const answer = operate(cluster, member, operation);
        if (answer) cluster.state.out.reply(session, answer);
      } catch (error) {
        cluster.state.out.refuse(session, operation.id, error);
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
      once(cluster.state, member, id, () => commit(cluster, member, put)),
    );
  if (del)
    return result(
      id,
      once(cluster.state, member, id, () => deleteKey(cluster, member, del)),
    );
  if (operation.exists) return exists(cluster, member, id, operation.exists);
  if (operation.stat) return stat(cluster, member, id, operation.stat);
  if (operation.replicate) return replicate(cluster, member, id, operation.replicate);
  if (operation.checkTransfers) {
    return { ...result(id), transfers: checkTransfers(cluster.state, operation.checkTransfers) };
  }
  if (operation.sync) return syncForMember(cluster, member, id, operation.sync);
  if (operation.awaitFlush) return awaitFlush(cluster, member, id, operation.awaitFlush);
  if (operation.beginFlush)
    return cluster.flushAttempts.begin(member, id, operation.beginFlush.key);
  if ((operation.prepareFlush ?? operation.endFlush) && !member.provider)
    throw new TorteError('DENIED', 'only a provider may flush');
  if (operation.prepareFlush && member.session !== undefined) {
    cluster.flushAttempts.prepare(operation.prepareFlush);
    cluster.state.out.replyOnceSynced(member.session, result(id));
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
    cluster.state.out.replyOnceSynced(member.session, result(id));
    return undefined;
  }
  throw new TorteError('UNSUPPORTED', 'this Master does not know the operation: upgrade it');
}
