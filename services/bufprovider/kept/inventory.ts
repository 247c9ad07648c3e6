// Lists and removes this user's kept segments. One that a provider holds is never removed.

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, TorteError } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import { KeptFile, labelIn } from './file';

export interface KeptInfo {
  /** Escaped as in the file's name. */
  provider: string;
  path: string;
  sizeBytes: number;
  state: 'in-use' | 'kept' | 'unusable';
  /** Why it is unusable. */
  reason?: string;
  /** Since it was detached. */
  ageMs?: number;
  removed: boolean;
}

/** Removes those not in use for which `removes` holds. */
export function surveyKept(dir: string, removes: (info: KeptInfo) => boolean): KeptInfo[] {
  return namesIn(dir).flatMap((name) => {
    const provider = labelIn(name);
    const file = provider && openOwn(join(dir, name));
    if (!file) return [];
    try {
      const info = describe(provider, file);
      if (info.state === 'in-use' || !removes(info)) return info;
      file.unlink();
      return { ...info, removed: true };
    } finally {
      file.close();
    }
  });
}

/** Removes those that nothing can attach, and those detached at least `maxAgeMs` ago. */
export function purgeKept(dir: string, maxAgeMs: number): KeptInfo[] {
  const stale = ({ ageMs = Infinity }: KeptInfo) => ageMs >= maxAgeMs;
  return surveyKept(dir, stale).filter(({ removed }) => removed);
}

function describe(provider: string, file: KeptFile): KeptInfo {
  const locked = file.tryLock();
  const verdict = file.judge();
  const sizeBytes = verdict.header?.sizeBytes ?? file.stat().size;
  const known = { provider, path: file.path, sizeBytes, removed: false };
  if (!locked) return { ...known, state: 'in-use' };
  if (verdict.distrust !== undefined) {
    return { ...known, state: 'unusable', reason: verdict.distrust };
  }
  return { ...known, state: 'kept', ageMs: Math.max(Date.now() - verdict.header.writtenAtMs, 0) };
}

function namesIn(dir: string): string[] {
  try {
    return readdirSync(dir).sort();
  } catch (error) {
    const message = `cannot list ${quoteKey(dir)} (${messageOf(error)}): give another --shm-dir`;
    throw new TorteError('INVALID', message);
  }
}

function openOwn(path: string): KeptFile | undefined {
  try {
    return KeptFile.open(path);
  } catch (error) {
    if (error instanceof TorteError && error.code === 'DENIED') return undefined;
    throw error;
  }
}
