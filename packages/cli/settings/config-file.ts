// Reads a --config file: one flat map of settings in YAML or JSON, however an editor saved it.
// Values stay text, as on the command line, and each remembers its line.
import { isAlias, isMap, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { messageOf } from '../../runtime/errors';
import { readTextFile } from '../../runtime/text-file';
import { showName } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';

export interface ConfigEntry {
  key: string;
  value: string | string[];
  /** `FILE:LINE` */
  place: string;
}

/** Entries without a value are left out. */
export function readConfigFile(file: string): ConfigEntry[] {
  const lineCounter = new LineCounter();
  const document = parseDocument(textOfFile(file), {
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

function textOfFile(file: string): string {
  try {
    return readTextFile(file, 'config file');
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
