// The layout of the keys that Masters store in etcd. docs/formats.md describes it.

import { crc32 } from 'node:zlib';
import { TorteError } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import { FORMAT_VERSION } from '../journal/frames';
import type { Range, Row } from './etcd';

const LAYOUT_VERSION = 1;
const PART_HEADER_BYTES = 8;
/** One part is one transaction, well under etcd's 1.5 MiB. */
export const PART_BYTES = 512 * 1024;

export interface Registration {
  address: string;
  /** The last entry before its newest snapshot. */
  snapshot: number;
}

export interface Part {
  entry: number;
  index: number;
  /** Of its entry. */
  count: number;
  payload: Buffer;
}

export class Layout {
  readonly cluster: string;
  readonly head: string;
  readonly leader: string;
  /** Those three. */
  readonly state: Range;
  readonly masters: Range;

  constructor(readonly prefix: string) {
    this.cluster = `${prefix}state/cluster`;
    this.head = `${prefix}state/head`;
    this.leader = `${prefix}state/leader`;
    this.state = { key: `${prefix}state/`, end: `${prefix}state0` };
    this.masters = { key: `${prefix}masters/`, end: `${prefix}masters0` };
  }

  master(lease: string): string {
    return `${this.masters.key}${lease}`;
  }

  part(entry: number, index = 0): string {
    const digits = (number: number, width: number): string => String(number).padStart(width, '0');
    return `${this.prefix}journal/${digits(entry, 16)}/${digits(index, 6)}`;
  }
}

export function packValue(fields: object): Buffer {
  const json = JSON.stringify(fields);
  return Buffer.from(`${crc32(json).toString(16).padStart(8, '0')} ${json}`);
}

export function unpackValue<Fields>({ key, value }: Row): Fields {
  const json = value.subarray(9);
  if (json.length === 0 || parseInt(value.toString('latin1', 0, 8), 16) !== crc32(json))
    throw damagedKey(key);
  return JSON.parse(json.toString()) as Fields;
}

export function packCluster(id: string): Buffer {
  return packValue({ layout: LAYOUT_VERSION, records: FORMAT_VERSION, id });
}

export function unpackCluster(row: Row): string {
  const { layout, records, id } = unpackValue<{ layout: number; records: number; id: string }>(row);
  if (layout === LAYOUT_VERSION && records === FORMAT_VERSION) return id;
  throw new TorteError(
    'UNSUPPORTED',
    `${quoteKey(row.key)} in etcd has format version ${layout}.${records}, and this Torte reads ` +
      `${LAYOUT_VERSION}.${FORMAT_VERSION}: upgrade Torte`,
  );
}

export function packHead(entry: number): Buffer {
  return packValue({ entry });
}

export function unpackHead(row: Row): number {
  return unpackValue<{ entry: number }>(row).entry;
}

/** The checksum covers the key's numbers too, so a part is intact only in its own place. */
export function packPart(key: string, count: number, payload: Buffer): Buffer {
  const value = Buffer.concat([Buffer.alloc(PART_HEADER_BYTES), payload]);
  value.writeUInt32LE(count, 4);
  value.writeUInt32LE(partChecksum(key, value), 0);
  return value;
}

export function placeOf(key: string): { entry: number; index: number } {
  const [entry, index] = key.split('/').slice(-2).map(Number);
  return { entry, index };
}

export function unpackPart({ key, value }: Row): Part {
  if (value.length < PART_HEADER_BYTES || value.readUInt32LE(0) !== partChecksum(key, value))
    throw damagedKey(key);
  const payload = value.subarray(PART_HEADER_BYTES);
  return { ...placeOf(key), count: value.readUInt32LE(4), payload };
}

function partChecksum(key: string, value: Buffer): number {
  return crc32(value.subarray(4), crc32(key.split('/').slice(-2).join('/')));
}

export function damagedKey(key: string): TorteError {
  return new TorteError(
    'CORRUPT',
    `${quoteKey(key)} in etcd is damaged, or is not Torte's: restore etcd from a backup, or give ` +
      'another --etcd-prefix and an empty --dir to start with an empty index',
  );
}
