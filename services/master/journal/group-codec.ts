// Encodes and decodes a `JournalGroup`, which is the whole payload of a journal frame or of an
// entry in etcd.

import * as messages from '../../../packages/protocol/messages';
import { BinaryReader, BinaryWriter } from '../../../packages/protocol/wire';

const { GrantRecord, JournalRecord, ObjectRecord, OutcomeRecord } = messages;
const [RECORD, GRANT, OBJECT, OUTCOME] = [1, 8, 9, 11].map((field) => (field << 3) | 2);

/** Picks out the kinds that a put writes, where the generated code would ask a record for every kind. */
export function encodeGroup(records: readonly messages.JournalRecord[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const record of records) {
    writer.uint32(RECORD).fork();
    if (record.grant) GrantRecord.encode(record.grant, writer.uint32(GRANT).fork()).join();
    else if (record.object) ObjectRecord.encode(record.object, writer.uint32(OBJECT).fork()).join();
    else if (record.outcome)
      OutcomeRecord.encode(record.outcome, writer.uint32(OUTCOME).fork()).join();
    else JournalRecord.encode(record, writer);
    writer.join();
  }
  return writer.finish();
}

/** Unlike the generated code, it skips nothing between records: that could only be damage. */
export function decodeGroup(payload: Uint8Array): messages.JournalRecord[] {
  const reader = new BinaryReader(payload);
  const records: messages.JournalRecord[] = [];
  while (reader.pos < reader.len) {
    const [tag, length] = [reader.uint32(), reader.uint32()];
    const end = reader.pos + length;
    if (tag !== RECORD || end > reader.len) throw new Error('the group is malformed');
    records.push(JournalRecord.decode(reader, length));
    if (reader.pos !== end) throw new Error('a record is malformed');
  }
  return records;
}
