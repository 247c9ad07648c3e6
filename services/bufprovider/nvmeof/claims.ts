// The list of claims on an NVMe-oF namespace: a claim lets one member write it directly. A claim is
// stored on the namespace before its writer is told, and holds until the writer puts its token in
// the claim's goodbye block. A closed connection, a timer or a restart does not end it.

import { randomBytes } from 'node:crypto';
import type { Place } from '../segments/lent-segment';
import { CLAIM_SLOTS, FIRST_CLAIM_BLOCK, FIRST_GOODBYE_BLOCK, type Trailer } from './trailer';

export interface Writer {
  place: Place;
  memberId: number;
  connectionId: number;
  /** The IP address that it came from. */
  from: string;
}

export interface Claim extends Writer {
  slot: number;
  token: Buffer;
}

const TOKEN_BYTES = 16;
const RECORD_BYTES = 116;

export class Claims {
  private readonly slots = new Array<Claim | undefined>(CLAIM_SLOTS).fill(undefined);
  private sweeping?: Promise<unknown>;

  private constructor(private readonly trailer: Trailer) {}

  static async load(trailer: Trailer): Promise<Claims> {
    const claims = new Claims(trailer);
    const records = await trailer.readRecords(FIRST_CLAIM_BLOCK, CLAIM_SLOTS);
    records.forEach((record, slot) => (claims.slots[slot] = record && decode(record, slot)));
    return claims;
  }

  /** Frees the slots of writers that have said goodbye, if none is free. */
  async makeRoom(): Promise<void> {
    if (this.slots.includes(undefined)) return;
    await (this.sweeping ??= this.open(() => true).finally(() => (this.sweeping = undefined)));
  }

  /** The claim counts from the moment of the call. There is none if every slot is held. */
  async add(writer: Writer): Promise<Claim | undefined> {
    const slot = this.slots.indexOf(undefined);
    if (slot < 0) return undefined;
    const claim = (this.slots[slot] = { ...writer, slot, token: randomBytes(TOKEN_BYTES) });
    try {
      await this.trailer.writeRecord(FIRST_CLAIM_BLOCK + slot, encode(claim));
    } catch (error) {
      this.forget(claim);
      throw error;
    }
    return claim;
  }

  /** Those that match and have had no goodbye. */
  async open(matches: (claim: Claim) => boolean): Promise<Claim[]> {
    const held = this.slots.filter((claim): claim is Claim => !!claim && matches(claim));
    if (held.length === 0) return [];
    const first = held[0].slot;
    const count = held[held.length - 1].slot - first + 1;
    const goodbyes = await this.trailer.read(FIRST_GOODBYE_BLOCK + first, count);
    for (const claim of held) {
      if (goodbyes[claim.slot - first].subarray(0, TOKEN_BYTES).equals(claim.token)) {
        this.forget(claim);
      }
    }
    return held.filter((claim) => this.slots[claim.slot] === claim);
  }

  /** Says goodbye in the writer's stead. */
  async end(claim: Claim): Promise<void> {
    if (this.slots[claim.slot] !== claim) return;
    await this.trailer.write(FIRST_GOODBYE_BLOCK + claim.slot, claim.token);
    this.forget(claim);
  }

  /** From the start of the namespace. */
  goodbyeOffsetOf({ slot }: Claim): number {
    return this.trailer.offsetOf(FIRST_GOODBYE_BLOCK + slot);
  }

  private forget(claim: Claim): void {
    if (this.slots[claim.slot] === claim) this.slots[claim.slot] = undefined;
  }
}

function encode({ token, place, memberId, connectionId, from }: Claim): Buffer {
  const record = Buffer.concat([token, place.clusterId], RECORD_BYTES);
  record.writeBigUInt64LE(BigInt(memberId), 32);
  record.writeBigUInt64LE(BigInt(connectionId), 40);
  record.writeUInt32LE(place.id, 48);
  record.write(from, 52, 'latin1');
  return record;
}

function decode(record: Buffer, slot: number): Claim {
  return {
    slot,
    token: Buffer.from(record.subarray(0, TOKEN_BYTES)),
    place: { clusterId: Buffer.from(record.subarray(16, 32)), id: record.readUInt32LE(48) },
    memberId: Number(record.readBigUInt64LE(32)),
    connectionId: Number(record.readBigUInt64LE(40)),
    from: record.toString('latin1', 52, RECORD_BYTES).split('\0')[0],
  };
}
