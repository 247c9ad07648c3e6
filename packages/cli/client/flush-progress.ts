// A flush with progress on stderr: it waits until the backing store has every dirty object.
import type { Store, SyncOptions } from '../../client';
import { StatusLine } from '../terminal/status-line';
import { showName } from '../terminal/text';

/** Gives the number of keys that it waited for. */
export async function flushWithProgress(store: Store, options: SyncOptions = {}): Promise<number> {
  let [remainingKeys, totalKeys, setback] = [0, 0, ''];
  const line = StatusLine.alsoInLogs(
    () => `flushed ${totalKeys - remainingKeys} of ${countKeys(totalKeys)}${setback}`,
  );
  try {
    await store.sync({
      ...options,
      flush: true,
      onProgress(progress) {
        if (progress.error) setback = `; retrying after ${showName(progress.error.message)}`;
        else if (progress.remainingKeys < remainingKeys) setback = '';
        ({ remainingKeys, totalKeys } = progress);
      },
    });
    return totalKeys;
  } finally {
    line.close();
  }
}

export const countKeys = (count: number) => `${count} ${count === 1 ? 'key' : 'keys'}`;
