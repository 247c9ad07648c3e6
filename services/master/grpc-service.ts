// The Master's gRPC service. It holds no state: every call goes to whoever leads in this process.

import { TorteError } from '../../packages/runtime/errors';
import { tokenDigestsOf } from '../../packages/protocol/grpc/admission';
import { unary, type GrpcService } from '../../packages/protocol/grpc/server';
import {
  MasterService,
  type Lease,
  type MasterServer,
  type TakeFlushJobsRequest,
  type TakeFlushJobsResponse,
} from '../../packages/protocol/messages';
import type { Core } from './core/core';
import { serveSnapshot } from './etcd/snapshot-transfer';
import type { Disk } from './journal/disk';
import type { Leader } from './leader';
import { SessionStream, type SessionCall } from './session-call';

/** `leader` throws a TorteError while this Master does not lead. */
export function masterService(leader: () => Leader, disk: Disk): GrpcService {
  const underLease = <Request extends { lease?: Lease }, Response>(
    ask: (core: Core, request: Request) => Response,
  ) =>
    unary((request: Request, call) =>
      leader().call((core) => {
        core.checkHolder(request.lease, tokenDigestsOf(call));
        return ask(core, request);
      }),
    );
  const handlers: MasterServer = {
    session: (call: SessionCall) => serveSession(call, leader),
    registerSegment: underLease((core, request) => core.registerSegment(request)),
    unregisterSegment: underLease((core, request) => core.unregisterSegment(request)),
    getSegment: underLease((core, request) => core.getSegment(request)),
    asyncBatchTransfer: unary((request) =>
      leader().call((core) => core.asyncBatchTransfer(request)),
    ),
    queryTask: unary((request) => leader().call((core) => core.queryTask(request))),
    drain: unary((request, call) =>
      leader().callLater((core, answer) => {
        core.checkDrainer(request, tokenDigestsOf(call));
        core.drain(request, answer);
      }),
    ),
    sync: unary((request) => leader().callLater((core, answer) => core.sync(request, answer))),
    vouch: unary(({ memberId }) => leader().call((core) => core.vouch(memberId))),
    list: unary((request) => leader().call((core) => core.list(request))),
    stats: unary(() => leader().call((core) => core.stats())),
    fetchSnapshot: (call) => serveSnapshot(disk, call),
    takeFlushJobs: (call, reply) => {
      const gone = new AbortController();
      call.on('cancelled', () => gone.abort());
      const take = async () => ({
        keys: await leader().takeFlushJobs(call.request, tokenDigestsOf(call), gone.signal),
      });
      unary<TakeFlushJobsRequest, TakeFlushJobsResponse>(take)(call, reply);
    },
  };
  return {
    name: 'torte.v1.Master',
    protoFile: 'torte/v1/master.proto',
    definition: MasterService,
    handlers,
  };
}

function serveSession(call: SessionCall, leader: () => Leader): void {
  const stream = new SessionStream(call);
  try {
    const current = leader();
    stream.serve(current, current.accept(stream, tokenDigestsOf(call)));
  } catch (error) {
    if (!(error instanceof TorteError)) throw error;
    stream.end(error);
  }
}
