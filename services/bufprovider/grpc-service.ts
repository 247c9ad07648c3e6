// A provider's gRPC service, which the Master calls. Each call must carry the lease that the
// provider holds now, which only its Master knows.

import type { Engine, SegmentDirectory, SegmentServer } from '../../packages/engine';
import { messageOf, TorteError, TransientError } from '../../packages/runtime/errors';
import { notItsMaster } from '../../packages/protocol/grpc/admission';
import { unary, type GrpcService } from '../../packages/protocol/grpc/server';
import {
  BufProviderService,
  type Announcement,
  type BufProviderServer,
  type Lease,
  type SetupSegmentRequest,
} from '../../packages/protocol/messages';
import { sameSecret } from '../../packages/protocol/auth/secrets';
import type { Session } from '../../packages/protocol/session/session';
import type { BatchRunner } from './transfers/batch-runner';
import type { Registrar } from './segments/registrar';

export interface ServiceParts {
  session: Session;
  engine: Pick<Engine, 'connectRdma'>;
  server: Pick<SegmentServer, 'fence' | 'setRoster'>;
  directory: SegmentDirectory;
  batches: BatchRunner;
  registrar: Pick<Registrar, 'directWriters'>;
  stopping: AbortSignal;
}

/** In a Fence, the provider itself as the initiator of batches. */
const INITIATOR = 0;
const NOBODY_ENDED = { lastMemberId: 0, memberIds: [] };

export function providerService({
  session,
  engine,
  server,
  directory,
  batches,
  registrar,
  stopping,
}: ServiceParts): GrpcService {
  const checkLease = (lease: Lease | undefined): void => {
    if (!lease || !session.lease || !sameSecret(lease.secret, session.lease.secret))
      throw notItsMaster();
  };

  const takeRoster = ({ complete, roster }: Announcement): void => {
    if (!roster && !complete) return;
    for (const port of [server, ...registrar.directWriters]) port.setRoster(roster ?? NOBODY_ENDED);
  };

  let applied = { attempt: 0, sequence: 0 };
  const setupSegment = ({
    lease,
    attempt,
    sequence,
    announcement,
  }: SetupSegmentRequest): object => {
    checkLease(lease);
    if (attempt !== session.attempt || !session.connected) {
      throw new TransientError('UNAVAILABLE', 'this announcement is for another session');
    }
    const expected = applied.attempt === attempt ? applied.sequence + 1 : 1;
    if (sequence > expected) {
      throw new TorteError('CONFLICT', `announcement ${sequence} came before ${expected}`);
    }
    if (sequence === expected) {
      try {
        if (announcement) {
          takeRoster(announcement);
          directory.apply(announcement);
        }
      } catch (error) {
        throw new TorteError('INVALID', `a segment cannot be used: ${messageOf(error)}`);
      }
      applied = { attempt, sequence };
    }
    return {};
  };

  const handlers: BufProviderServer = {
    setupSegment: unary(setupSegment),
    setupRdmaConnections: unary(async ({ lease, segmentId }) => {
      checkLease(lease);
      return { pairs: await engine.connectRdma(segmentId) };
    }),
    doBatchTransfer: unary(async ({ lease, batchId, requests, waitMs }) => {
      checkLease(lease);
      batches.start(batchId, requests);
      return { status: await batches.status(batchId, waitMs) };
    }),
    batchTransferStatus: unary(async ({ lease, batchId, waitMs }) => {
      checkLease(lease);
      return { status: await batches.status(batchId, waitMs) };
    }),
    fence: unary(async (request) => {
      const { lease, memberId, connectionIds, batchesThrough } = request;
      checkLease(lease);
      if (memberId !== INITIATOR) {
        // The server cannot see who maps a segment that it has withdrawn, and that one may be kept.
        const [closed, ...direct] = await Promise.all([
          server.fence(memberId, connectionIds),
          ...registrar.directWriters.map((writers) => writers.fence(request)),
        ]);
        const writerAddress = direct.find((address) => address !== undefined);
        const cutOff = closed && writerAddress === undefined && !stopping.aborted;
        return { cutOff, writerAddress: writerAddress ?? '' };
      }
      await batches.fence(batchesThrough);
      return { cutOff: true, writerAddress: '' };
    }),
  };
  return {
    name: 'torte.v1.BufProvider',
    protoFile: 'torte/v1/buf_provider.proto',
    definition: BufProviderService,
    handlers,
    lease: () => session.lease,
  };
}
