// Runs one request of a batch, from its checks to its status. It ends only once the engine has let
// go of the provider's own segment.

import {
  damageOf,
  plainTransfer,
  type Engine,
  type RawSpan,
  type Transfer,
  type TransferResult,
} from '../../../packages/engine';
import { messageOf, TorteError, TransientError } from '../../../packages/runtime/errors';
import { toFailure } from '../../../packages/protocol/failures';
import { MAX_SHARD_BYTES } from '../../../packages/protocol/limits';
import {
  Opcode,
  NO_BYTES,
  RequestState,
  Tier,
  type Damage,
  type PlannedRead,
  type RequestStatus,
  type TransferRequest,
} from '../../../packages/protocol/messages';
import type { RangedRead } from './ranged-read';
import type { Staging } from './staging-buffers';
import { canceledError, failureOf, readFailure } from './transfer-failure';

export interface OwnSegment {
  readonly tier: Tier;
  /** A medium that is not memory has no address. */
  readonly medium: { readonly sizeBytes: number; readonly address?: bigint };
}

export interface RunParts {
  engine: Pick<Engine, 'submit' | 'cancel'>;
  staging: Staging;
  /** The segment that this provider serves under an id at present. */
  segmentOf(id: number): OwnSegment | undefined;
}

/** Where a copy's bytes come from. It fills the buffers, or with none only checks the bytes. */
type Origin = (buffers: Transfer['buffers']) => Promise<void>;

const STATE_OF: Partial<Record<TorteError['code'], RequestState>> = {
  INVALID: RequestState.REQUEST_STATE_INVALID,
  DENIED: RequestState.REQUEST_STATE_INVALID,
};

export function canceledStatus(damage: Damage[] = []): RequestStatus {
  const failure = toFailure(canceledError());
  return {
    state: RequestState.REQUEST_STATE_CANCELED,
    bytes: 0,
    failure,
    damage,
    checksums: NO_BYTES,
  };
}

export class RequestRun {
  readonly ended: Promise<RequestStatus>;
  private damage: Damage[] = [];
  private checksums = NO_BYTES;
  private transferId?: number;
  private canceled = false;

  constructor(
    private readonly parts: RunParts,
    readonly request: TransferRequest,
    private readonly shared?: RangedRead,
  ) {
    this.ended = this.outcome();
  }

  cancel(): void {
    this.canceled = true;
    this.shared?.close();
    if (this.transferId !== undefined) this.parts.engine.cancel(this.transferId);
  }

  private async outcome(): Promise<RequestStatus> {
    const { planned, backing, length } = this.request;
    try {
      if (backing) await this.load(backing.start);
      else await (planned ? this.copy(this.replicas(planned)) : this.exchange());
      return {
        state: RequestState.REQUEST_STATE_COMPLETE,
        bytes: length,
        damage: this.damage,
        checksums: this.checksums,
      };
    } catch (error) {
      if (!(error instanceof TorteError)) throw error;
      if (this.canceled) return canceledStatus(this.damage);
      const state = STATE_OF[error.code] ?? RequestState.REQUEST_STATE_FAILED;
      return {
        state,
        bytes: 0,
        failure: toFailure(error),
        damage: this.damage,
        checksums: NO_BYTES,
      };
    }
  }

  private checkRead(): void {
    const { opcode, length } = this.request;
    if (opcode !== Opcode.OPCODE_READ || length === 0 || length > MAX_SHARD_BYTES) {
      throw new TorteError('INVALID', `a planned request READs 1 to ${MAX_SHARD_BYTES} bytes`);
    }
  }

  private async load(start: number): Promise<void> {
    const { shared } = this;
    const { sourceSegmentId, length } = this.request;
    this.checkRead();
    if (!shared) throw new TorteError('UNSUPPORTED', 'this provider reads no backing store');
    if (sourceSegmentId !== 0) this.ownSegment();
    await this.parts.staging.with(length, async (buffer) => {
      this.checksums = await shared.fill(start, buffer);
      if (sourceSegmentId !== 0) await this.keep(buffer);
    });
  }

  private async keep(buffer: Buffer): Promise<void> {
    const { sourceSegmentId, sourceOffset } = this.request;
    const result = await this.move(plainTransfer('WRITE', buffer, sourceSegmentId, sourceOffset));
    if (result.state !== 'COMPLETE') throw failureOf('write to', result);
  }

  private async copy(origin: Origin): Promise<void> {
    const { sourceSegmentId, length } = this.request;
    this.checkRead();
    if (sourceSegmentId === 0) return origin([]);
    const span = this.spanIn(this.ownSegment());
    if (span) return origin([span]);
    await this.parts.staging.with(length, async (buffer) => {
      await origin([buffer]);
      await this.keep(buffer);
    });
  }

  private replicas({ plan, checksums, start }: PlannedRead): Origin {
    const { length } = this.request;
    return async (buffers) => {
      const result = await this.move({ opcode: 'READ', plan, start, length, buffers, checksums });
      this.damage = damageOf(result.faults);
      if (result.state !== 'COMPLETE') throw readFailure(result);
    };
  }

  /** Between memory that this process has exposed and another's. */
  private async exchange(): Promise<void> {
    const { opcode, sourceSegmentId, targetSegmentId, targetOffset, length } = this.request;
    const writes = opcode === Opcode.OPCODE_WRITE;
    if (!writes && opcode !== Opcode.OPCODE_READ) {
      throw new TorteError('INVALID', 'the opcode must be READ or WRITE');
    }
    const segment = this.ownSegment();
    const span = this.spanIn(segment);
    if (!span || segment.tier !== Tier.TIER_EXPOSED) {
      throw new TorteError('DENIED', `segment ${sourceSegmentId} is managed by the Master`);
    }
    if (length === 0) return;
    const transfer = plainTransfer(writes ? 'WRITE' : 'READ', span, targetSegmentId, targetOffset);
    const result = await this.move(transfer);
    if (result.state !== 'COMPLETE') throw failureOf(writes ? 'write to' : 'read', result);
  }

  private ownSegment(): OwnSegment {
    const { sourceSegmentId: id, sourceOffset, length } = this.request;
    const segment = this.parts.segmentOf(id);
    if (!segment) throw new TransientError('UNAVAILABLE', `segment ${id} is not served here`);
    const { sizeBytes } = segment.medium;
    if (sourceOffset + length <= sizeBytes) return segment;
    throw new TorteError(
      'INVALID',
      `${length} bytes at offset ${sourceOffset} are outside segment ${id}, which has ${sizeBytes}`,
    );
  }

  private spanIn({ medium: { address } }: OwnSegment): RawSpan | undefined {
    const { sourceOffset, length } = this.request;
    return address === undefined ? undefined : { address: address + BigInt(sourceOffset), length };
  }

  private move(transfer: Transfer): Promise<TransferResult> {
    return new Promise((resolve) => {
      if (this.canceled) throw canceledError();
      try {
        this.transferId = this.parts.engine.submit(transfer, resolve);
      } catch (error) {
        throw new TorteError('INVALID', messageOf(error), { cause: error });
      }
    });
  }
}
