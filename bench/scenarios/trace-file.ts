// Reads a trace: one JSON object a line, whose `hash_ids` name the blocks of one request in order. The
// whole file is checked before anything is replayed.

import { createReadStream } from 'node:fs';
import { TorteError } from '../../packages/runtime/errors';
import { showName } from '../../packages/runtime/quoting';
import { MAX_KEYS_PER_EXISTS } from '../../packages/protocol/limits';
import { formatSize, MiB } from '../../packages/runtime/sizes';
import { encodingOf, systemReason } from '../../packages/runtime/text-file';

const MAX_TRACE_BYTES = 256 * MiB;

export async function readTrace(file: string): Promise<number[][]> {
  const requests: number[][] = [];
  const bytes = await readBytes(file);
  const lines = new TextDecoder(encodingOf(bytes)).decode(bytes).split(/\r\n?|\n/);
  for (const [index, line] of lines.entries()) {
    if (line.trim() !== '') requests.push(parseLine(line, `${showName(file)}, line ${index + 1}`));
  }
  if (requests.some((ids) => ids.length > 0)) return requests;
  throw malformed(showName(file), 'no blocks to replay');
}

async function readBytes(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of createReadStream(file, { end: MAX_TRACE_BYTES }))
      chunks.push(chunk as Buffer);
  } catch (error) {
    throw new TorteError('INVALID', `cannot read ${showName(file)}: ${systemReason(error)}`);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length <= MAX_TRACE_BYTES) return bytes;
  const limit = formatSize(MAX_TRACE_BYTES);
  throw new TorteError('INVALID', `${showName(file)} is over ${limit}: replay a part of it`);
}

function parseLine(line: string, place: string): number[] {
  let ids: unknown;
  try {
    ids = (JSON.parse(line) as { hash_ids?: unknown } | null)?.hash_ids;
  } catch {
    throw malformed(place, 'not JSON');
  }
  if (!Array.isArray(ids)) throw malformed(place, 'no hash_ids list');
  if (ids.length > MAX_KEYS_PER_EXISTS)
    throw malformed(place, `more than ${MAX_KEYS_PER_EXISTS} blocks`);
  const bad = ids.findIndex((id) => !Number.isSafeInteger(id));
  if (bad >= 0) throw malformed(place, `hash_ids[${bad}] is not a whole number within ±2^53`);
  return ids as number[];
}

function malformed(place: string, cause: string): TorteError {
  const remedy = 'each line should be like {"hash_ids": [0, 1, 2]}';
  return new TorteError('INVALID', `${place}: ${cause}; ${remedy}`);
}
