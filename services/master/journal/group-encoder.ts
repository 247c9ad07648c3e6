// Gives the bytes of `JournalGroup.encode`, which asks each record for every kind that it is not.
// The kinds that a put writes are picked out first.

import * as messages from '../../../packages/protocol/messages';
import { BinaryWriter } from '../../../packages/protocol/wire';

const { GrantRecord, JournalRecord, ObjectRecord, OutcomeRecord } = messages;
const [RECORD, GRANT, OBJECT, OUTCOME] = [1, 8, 9, 11].map((field) => (field << 3) | 2);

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
