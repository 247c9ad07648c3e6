// A lock that gives an NVMe-oF namespace to one provider, across hosts. The owner keeps rewriting
// one block as a heartbeat. Another provider takes over only when that has stopped, and an owner
// that finds another's mark gives up.

import { randomBytes } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { TorteError } from '../../../packages/runtime/errors';
import { OWNER_BLOCK, type Trailer } from './trailer';

export interface Ownership {
  lost: Promise<TorteError>;
  /** Rejects unless the mark is still this provider's. */
  check(): Promise<void>;
  release(): Promise<void>;
}

const MARK_BYTES = 16;
const BEAT_MS = 500;
/** Looks, a beat apart, at an unchanged mark after which its owner counts as dead. */
const LOOKS = 8;

export async function ownNamespace(trailer: Trailer, label: string): Promise<Ownership> {
  const taken = new TorteError(
    'CONFLICT',
    `${label} is in use by another provider: stop that one, or give another namespace`,
  );
  const look = async () => (await trailer.readRecords(OWNER_BLOCK, 1))[0];
  const found = await look();
  for (let i = 0; found && i < LOOKS; i++) {
    await delay(BEAT_MS);
    const now = await look();
    if (!now) break;
    if (!now.equals(found)) throw taken;
  }

  const mark = randomBytes(MARK_BYTES);
  const beat = () => trailer.writeRecord(OWNER_BLOCK, mark, randomBytes(MARK_BYTES));
  const check = async (): Promise<void> => {
    if (!(await look())?.subarray(0, MARK_BYTES).equals(mark)) throw taken;
  };
  // Of two that start at once, the last to write stays.
  await beat();
  await delay(BEAT_MS);
  await check();

  const stopping = new AbortController();
  const { signal } = stopping;
  const keepBeating = async (): Promise<TorteError | undefined> => {
    do {
      // A path that is down says nothing of who owns the namespace.
      const error = await check()
        .then(beat)
        .catch((cause: unknown) => cause);
      if (error === taken) return taken;
    } while (await delay(BEAT_MS, true, { signal, ref: false }).catch(() => false));
    return undefined;
  };
  const beating = keepBeating();
  return {
    lost: new Promise((resolve) => void beating.then((error) => error && resolve(error))),
    check,
    async release() {
      stopping.abort();
      await beating;
      // A mark that stays only delays the next start.
      await check()
        .then(() => trailer.write(OWNER_BLOCK))
        .catch(() => undefined);
    },
  };
}
