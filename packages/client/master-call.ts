// Unary gRPC calls from a task to the Master.

import type { UnaryMethod } from '../protocol/grpc/client';
import type { MasterCalls } from '../protocol/grpc/master-calls';
import type { MasterClient } from '../protocol/messages';
import type { Link } from './link';
import { retrying } from './tasks/retry';
import type { Scope } from './tasks/scope';

export type MasterMethod<Request, Response> = (
  master: MasterClient,
) => UnaryMethod<Request, Response>;

/** A unary call that, like an operation on the stream, waits for a Master to be in reach. */
export function callMaster<Request, Response>(
  link: Link,
  calls: MasterCalls,
  scope: Scope,
  method: MasterMethod<Request, Response>,
  request: Request,
  timeoutMs = link.timeoutMs,
): Promise<Response> {
  return retrying(link, scope, async () => {
    // So that the counts in the answer include this client's own reads.
    await scope.race(link.session.reportRereads());
    while (!link.session.connected) await scope.wait<void>((done) => link.session.onRenewal(done));
    return scope.race(calls.call(method, request, timeoutMs));
  });
}
