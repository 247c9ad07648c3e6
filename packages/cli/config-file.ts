// Reads a --config file: one flat map of settings in YAML or JSON, however an editor saved it.
// Values stay text, as on the command line, and each remembers its line.
import { closeSync, openSync, readSync } from 'node:fs';
import { isAlias, isMap, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { formatSize, MiB } from '../protocol/sizes';
import { systemReason } from './failure';
import { showName } from './terminal-text';
import { UsageError } from './usage-error';

const MAX_CONFIG_BYTES = MiB;

export interface ConfigEntry {
  key: string;
  value: string | string[];
  /** `FILE:LINE` */
  place: string;
}

/** Entries without a value are left out. */
export function readConfigFile(file: string): ConfigEntry[] {
  const lineCounter = new LineCounter();
  const document = parseDocument(decode(readBounded(file), file), {
    lineCounter,
    prettyErrors: false,
  });
  const placeAt = (offset = 0) => `${showName(file)}:${lineCounter.linePos(offset).line}`;
  const [error] = document.errors;
  if (error) throw new UsageError(`${placeAt(error.pos[0])}: not YAML or JSON: ${error.message}`);

  const root = document.contents;
  if (root === null || (isScalar(root) && root.value === null)) return [];
  if (!isMap(root)) {
    throw new UsageError(`${placeAt(root.range[0])}: expected settings, such as "lease: 10s"`);
  }
  return root.items.flatMap((pair) => {
    const place = placeAt(pair.key?.range[0]);
    const textOf = (node: unknown): string => {
      if (isScalar(node)) return node.source ?? '';
      throw new UsageError(`${place}: settings do not nest: write each as "name: value"`);
    };
    const node = isAlias(pair.value) ? pair.value.resolve(document) : pair.value;
    if (node === null || (isScalar(node) && node.value === null)) return [];
    const value = isSeq(node) ? node.items.map(textOf) : textOf(node);
    return [{ key: textOf(pair.key), value, place }];
  });
}

/** The file may be a pipe or a device, whose size is known only by reading. */
function readBounded(file: string): Buffer {
  const bytes = Buffer.alloc(MAX_CONFIG_BYTES + 1);
  let length = 0;
  try {
    const fd = openSync(file, 'r');
    try {
      for (let n; (n = readSync(fd, bytes, length, bytes.length - length, null)) > 0;) length += n;
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    throw new UsageError(`cannot read the config file ${showName(file)}: ${systemReason(error)}`);
  }
  if (length > MAX_CONFIG_BYTES) {
    const limit = formatSize(MAX_CONFIG_BYTES);
    throw new UsageError(`${showName(file)} is over ${limit}, the limit for a config file`);
  }
  return bytes.subarray(0, length);
}

/** UTF-16 shows by its byte-order mark or, as YAML specifies, by a zero in the first character. */
function decode(bytes: Buffer, file: string): string {
  let encoding = 'utf-8';
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) encoding = 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) encoding = 'utf-16be';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  const bad = text.split('\n').findIndex((line) => /[\ufffd\0]/.test(line));
  if (bad !== -1) {
    throw new UsageError(`${showName(file)}:${bad + 1}: not UTF-8 or UTF-16: save it as UTF-8`);
  }
  return text;
}
