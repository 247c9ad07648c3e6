import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export function packageVersion(): string {
  // Compiled, this file is one level deeper.
  const [fromSource, fromDist] = ['../..', '../../..'].map((up) =>
    join(__dirname, up, 'package.json'),
  );
  const text = readFileSync(existsSync(fromSource) ? fromSource : fromDist, 'utf8');
  return (JSON.parse(text) as { version: string }).version;
}
