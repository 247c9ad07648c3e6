// The metadata records of a directory store. A file holds only the user's bytes, so its metadata is
// in a record elsewhere. Each upload adds its record before it renames its file into place, and a
// record counts only while it matches the file. The one rename therefore changes bytes and metadata
// together.

import { createHash } from 'node:crypto';
import { constants, type BigIntStats } from 'node:fs';
import { open, readdir, readFile, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';
import type { BackingObject } from '../protocol/messages';
import { MiB } from '../runtime/sizes';
import { ABSENT, hasRealParents, statOf, unless } from './directory-files';
import { fromMetadata, type Metadata } from './metadata';
import { hashedName, hashPath, ownName, RESERVED } from './names';
import { partBytesFor } from './parts';

export const RECORDS = `${RESERVED}/records`;
export const MAX_RACES = 100;
const CHUNK_BYTES = MiB;

export interface FileRecord {
  /** Of the upload that wrote it. */
  token: string;
  fields: Metadata;
}

/** Whoever is given this closes the file. */
export interface Found {
  file: FileHandle;
  object: BackingObject;
}

export const recordsOf = (key: Buffer): string => `${RECORDS}/${hashPath(key)}`;

/** To the microsecond, which is as much as Node can set. */
export const modifiedUs = (stats: BigIntStats): string => `${stats.mtimeNs / 1000n}`;

export const contentId = (partCrcs: number[]): string =>
  createHash('sha256').update(partCrcs.join()).digest('hex');

export async function readRecords(dir: string): Promise<FileRecord[]> {
  const records: FileRecord[] = [];
  for (const token of (await unless(ABSENT, readdir(dir))) ?? []) {
    const text = await unless(['ENOENT'], readFile(join(dir, token), 'utf8'));
    if (text !== undefined) records.push({ token, fields: parseFields(text) });
  }
  return records;
}

/** A damaged record has no fields, and so matches nothing. */
function parseFields(text: string): Metadata {
  try {
    const entries = Object.entries(JSON.parse(text) as object);
    return Object.fromEntries(entries.filter(([, value]) => typeof value === 'string'));
  } catch {
    return {};
  }
}

/** A key is at its hashed name for as long as a file is there, and otherwise at its own. */
export async function nameInUse(root: string, key: Buffer): Promise<string | undefined> {
  for (const name of [hashedName(key), ownName(key)]) {
    if (name === undefined || !(await statOf(join(root, name)))?.isFile()) continue;
    if (await hasRealParents(root, name)) return name;
  }
  return undefined;
}

export async function find(
  root: string,
  key: Buffer,
  signal?: AbortSignal,
): Promise<Found | undefined> {
  for (let race = 0; race < MAX_RACES; race++) {
    signal?.throwIfAborted();
    const name = await nameInUse(root, key);
    if (name === undefined) return undefined;
    const path = join(root, name);
    const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
    const file = await unless(ABSENT, open(path, flags));
    if (!file) continue;
    let object: BackingObject | undefined;
    try {
      object = await identify(root, key, path, file, signal);
    } finally {
      if (!object) await file.close();
    }
    if (object) return { file, object };
  }
  throw new TorteError('UNAVAILABLE', `${quoteKey(key)} keeps changing in the backing store`);
}

/** Undefined if the file was replaced meanwhile, in which case its record may be gone. */
async function identify(
  root: string,
  key: Buffer,
  path: string,
  file: FileHandle,
  signal?: AbortSignal,
): Promise<BackingObject | undefined> {
  const stats = await file.stat({ bigint: true });
  const size = Number(stats.size);
  const records = await readRecords(join(root, recordsOf(key)));
  if (!stats.isFile() || (await statOf(path))?.ino !== stats.ino) return undefined;

  const candidates = records
    .map(({ token, fields }) => ({
      fields,
      object: fromMetadata(fields, { key, size, tag: token }),
    }))
    .filter(({ fields, object }) => object.version > 0 && fields.size === `${size}`)
    .sort((a, b) => b.object.version - a.object.version);
  const untouched = candidates.filter(({ fields }) => fields.modified === modifiedUs(stats));
  if (untouched.length === 1) return untouched[0].object;

  if (candidates.length > 0) {
    const content = await contentIdOf(file, size, signal);
    const match = candidates.find(({ fields }) => fields.content === content);
    if (match) {
      // A copy has lost its time. With that restored, it is read through only once.
      const seconds = (Number(match.fields.modified) + 0.5) / 1e6;
      await file.utimes(stats.atime, seconds).catch(() => undefined);
      return match.object;
    }
  }
  return fromMetadata({}, { key, size, tag: `${stats.ino}-${size}-${stats.mtimeNs}` });
}

async function contentIdOf(file: FileHandle, size: number, signal?: AbortSignal): Promise<string> {
  const partBytes = partBytesFor(size);
  const crcs: number[] = [];
  for (let start = 0; start === 0 || start < size; start += partBytes) {
    let crc = 0;
    for await (const chunk of chunksOf(file, start, Math.min(partBytes, size - start), signal))
      crc = crc32(chunk, crc);
    crcs.push(crc);
  }
  return contentId(crcs);
}

/** Ends early if the file does. */
export async function* chunksOf(
  file: FileHandle,
  start: number,
  length: number,
  signal?: AbortSignal,
): AsyncIterable<Buffer> {
  for (let done = 0; done < length;) {
    signal?.throwIfAborted();
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, length - done));
    const { bytesRead } = await file.read(chunk, 0, chunk.length, start + done);
    if (bytesRead === 0) return;
    done += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}
