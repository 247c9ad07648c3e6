// A backing store that holds descriptions of objects, all of whose checksums are zero.

import { type TorteError } from '../../../../packages/runtime/errors';
import { failure } from '../../../../packages/protocol/failures';
import { checksumBytes } from '../../../../packages/protocol/limits';
import {
  BackingObject,
  RequestState,
  type RequestStatus,
  type TransferRequest,
} from '../../../../packages/protocol/messages';
import type { Probed } from '../backing/probes';
import { build } from './fake-member';

export class FakeBacking {
  readonly objects = new Map<string, BackingObject>();
  /** What `head` fails with. */
  outage?: TorteError;
  /** Reads give other bytes than were written. */
  rotten = false;
  heads = 0;
  bytesRead = 0;
  private writes = 0;

  write(key: string, fields: Partial<BackingObject>): void {
    const tag = `tag ${++this.writes}`;
    this.objects.set(key, build(BackingObject, { ...fields, key: Buffer.from(key), tag }));
  }

  versionOf(key: string): number | undefined {
    return this.objects.get(key)?.version;
  }

  head(key: Buffer): Probed {
    this.heads++;
    return this.outage ?? this.objects.get(String(key));
  }

  read({ backing, length }: TransferRequest): Partial<RequestStatus> {
    if (!backing) return {};
    if (this.objects.get(String(backing.key))?.tag !== backing.tag) {
      return { state: RequestState.REQUEST_STATE_FAILED, failure: failure('CONFLICT', 'changed') };
    }
    this.bytesRead += length;
    return { checksums: Buffer.alloc(checksumBytes(length), this.rotten ? 1 : 0) };
  }
}
