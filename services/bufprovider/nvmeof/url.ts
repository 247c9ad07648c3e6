// Parses the URL given to --nvmeof. Secrets are given only by file, and no error repeats the text
// or a file's contents, in case one holds a secret all the same.

import { readFileSync, statSync } from 'node:fs';
import { errnoOf, TorteError } from '../../../packages/runtime/errors';
import { MIN_SEGMENT_BYTES } from '../../../packages/protocol/limits';
import { parseSize } from '../../../packages/runtime/sizes';
import { encodingOf } from '../../../packages/runtime/text-file';

export interface NvmeofSpec {
  transport: string;
  host: string;
  port: number;
  nqn: string;
  /** 0 takes the subsystem's only namespace. */
  namespaceId: number;
  hostNqn: string;
  secretFile?: string;
  controllerSecretFile?: string;
  /** Without it, all that fits. */
  sizeBytes?: number;
  /** 0 takes a free one. */
  claimPort: number;
}

const URL_PARTS = /^(tcp|rdma):\/\/(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d+))?\/([^?]*)(?:\?(.*))?$/i;
const NQN = /^nqn\.[!-+\--~]{1,219}$/;
const SECRET = /^DHHC-1:0[0-3]:[A-Za-z0-9+/]{48,92}={0,2}:$/;
const OPTIONS = ['nsid', 'hostnqn', 'secret-file', 'controller-secret-file', 'size', 'claim-port'];
const DEFAULT_PORT = '4420';
const MAX_SECRET_FILE_BYTES = 1024;

function refuse(problem: string): never {
  throw new TorteError('INVALID', problem);
}

function whole(name: string, text: string, min: number, max: number): number {
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  return value >= min && value <= max ? value : refuse(`${name} must be from ${min} to ${max}`);
}

const checkNqn = (name: string, text: string): string =>
  NQN.test(text) ? text : refuse(`${name} must be such as nqn.2025-01.org.example:name`);

export function parseNvmeofUrl(text: string): NvmeofSpec {
  if (text.includes('DHHC-')) {
    refuse('a secret here would show in "ps": put it in a file, and give ?secret-file=PATH');
  }
  const parts = URL_PARTS.exec(text.trim());
  if (!parts)
    refuse('that is not an NVMe-oF URL: write tcp://HOST:PORT/NQN or rdma://HOST:PORT/NQN');
  const [, transport, name, ipv6, port = DEFAULT_PORT, nqn, query = ''] = parts;
  const options = new URLSearchParams(query.replaceAll('+', '%2B'));
  if ([...options.keys()].some((key) => !OPTIONS.includes(key))) {
    refuse(`an NVMe-oF URL takes only these options: ${OPTIONS.join(', ')}`);
  }
  const option = <T>(key: string, read: (value: string) => T): T | undefined => {
    const value = options.get(key);
    return value === null ? undefined : read(value);
  };
  if (options.has('controller-secret-file') && !options.has('secret-file')) {
    refuse('controller-secret-file needs secret-file too');
  }
  const sizeBytes = option('size', parseSize);
  if (sizeBytes !== undefined && sizeBytes < MIN_SEGMENT_BYTES) {
    refuse('size is too small for a segment: give one with its unit, such as 100GiB');
  }
  return {
    transport: transport.toLowerCase(),
    host: name || ipv6,
    port: whole('the port', port, 1, 65_535),
    nqn: checkNqn('the NQN', nqn),
    namespaceId: option('nsid', (value) => whole('nsid', value, 1, 0xffff_fffe)) ?? 0,
    hostNqn: option('hostnqn', (value) => checkNqn('hostnqn', value)) ?? '',
    secretFile: option('secret-file', String),
    controllerSecretFile: option('controller-secret-file', String),
    sizeBytes,
    claimPort: option('claim-port', (value) => whole('claim-port', value, 0, 65_535)) ?? 0,
  };
}

/** Empty without a path. */
export function readSecret(option: string, path: string | undefined): string {
  if (path === undefined) return '';
  let bytes: Buffer;
  try {
    bytes = statSync(path).size > MAX_SECRET_FILE_BYTES ? Buffer.alloc(0) : readFileSync(path);
  } catch (error) {
    refuse(`cannot read the ${option} (${errnoOf(error)}): check its path and permissions`);
  }
  const secret = new TextDecoder(encodingOf(bytes)).decode(bytes).trim();
  return SECRET.test(secret)
    ? secret
    : refuse(`the ${option} holds no DH-CHAP secret: make one with "nvme gen-dhchap-key"`);
}
