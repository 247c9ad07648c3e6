// Replay is most of a restart, and nearly all of it is the three records of a put. They are decoded
// here without the generated code's copies and BigInts. Any other record, and any with a field that is
// not known here, goes to the generated code.

import { JournalRecord, NO_BYTES } from '../../../packages/protocol/messages';
import { emptyGrant } from '../core/grants';

const varintTag = (field: number): number => field << 3;
const bytesTag = (field: number): number => (field << 3) | 2;

/** An object's key and value are views of the payload. */
export function decodeGroup(payload: Uint8Array): JournalRecord[] {
  const cursor = new Cursor(Buffer.from(payload.buffer, payload.byteOffset, payload.length));
  const records: JournalRecord[] = [];
  while (cursor.at < payload.length) {
    const tag = cursor.varint();
    const end = cursor.endOfBytes();
    if (tag !== bytesTag(1) || end > payload.length) throw new Error('the group is malformed');
    const start = cursor.at;
    const record = decodeCommon(cursor, end);
    records.push(
      record && cursor.at === end ? record : JournalRecord.decode(payload.subarray(start, end)),
    );
    cursor.at = end;
  }
  return records;
}

function decodeCommon(cursor: Cursor, end: number): JournalRecord | undefined {
  const tag = cursor.varint();
  if (cursor.endOfBytes() !== end) return undefined;
  if (tag === bytesTag(8)) return decodeGrant(cursor, end);
  if (tag === bytesTag(9)) return decodeObject(cursor, end);
  if (tag === bytesTag(11)) return decodeOutcome(cursor, end);
  return undefined;
}

function decodeGrant(cursor: Cursor, end: number): JournalRecord | undefined {
  const grant = emptyGrant(0, 0);
  while (cursor.at < end) {
    const tag = cursor.varint();
    if (tag === varintTag(1)) grant.memberId = cursor.varint();
    else if (tag === varintTag(2)) grant.id = cursor.varint();
    else if (tag === bytesTag(3)) grant.blocks = cursor.copy();
    else if (tag === varintTag(4)) grant.offset = cursor.varint();
    else if (tag === varintTag(5)) grant.length = cursor.varint();
    else if (tag === varintTag(6)) grant.dramShardBytes = cursor.varint();
    else if (tag === varintTag(7)) grant.ssdShardBytes = cursor.varint();
    else return undefined;
  }
  return { grant };
}

function decodeObject(cursor: Cursor, end: number): JournalRecord | undefined {
  const object: JournalRecord['object'] = { key: NO_BYTES, value: NO_BYTES };
  while (cursor.at < end) {
    const tag = cursor.varint();
    if (tag === bytesTag(1)) object.key = cursor.view();
    else if (tag === bytesTag(2)) object.value = cursor.view();
    else return undefined;
  }
  return { object };
}

function decodeOutcome(cursor: Cursor, end: number): JournalRecord | undefined {
  const outcome = { memberId: 0, operationId: 0, version: 0, settledBelow: 0 };
  while (cursor.at < end) {
    const tag = cursor.varint();
    if (tag === varintTag(1)) outcome.memberId = cursor.varint();
    else if (tag === varintTag(2)) outcome.operationId = cursor.varint();
    else if (tag === varintTag(3)) outcome.version = cursor.varint();
    else if (tag === varintTag(4)) outcome.settledBelow = cursor.varint();
    else return undefined;
  }
  return { outcome };
}

class Cursor {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  /** Exact for every safe integer. */
  varint(): number {
    let byte = this.bytes[this.at++];
    let value = byte & 0x7f;
    for (let weight = 128; byte >= 128; weight *= 128) {
      byte = this.bytes[this.at++];
      value += (byte & 0x7f) * weight;
      if (!Number.isSafeInteger(value)) throw new Error('a number is too large');
    }
    return value;
  }

  /** Reads a length, and gives where that many bytes end. */
  endOfBytes(): number {
    const length = this.varint();
    return this.at + length;
  }

  view(): Buffer {
    const end = this.endOfBytes();
    const view = this.bytes.subarray(this.at, end);
    this.at = end;
    return view;
  }

  copy(): Buffer {
    const end = this.endOfBytes();
    const copy = Buffer.allocUnsafe(Math.min(end, this.bytes.length) - this.at);
    for (let to = 0; to < copy.length; to++) copy[to] = this.bytes[this.at + to];
    this.at = end;
    return copy;
  }
}
