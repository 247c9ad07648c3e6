// `torte drain`: moves every replica off a provider, or cancels that.
import type { DrainResult } from '../../client';
import { TorteError } from '../../runtime/errors';
import { describeLosses } from '../../protocol/losses';
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { ProgressBar } from '../terminal/progress-bar';
import { showName, toJson } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';
import { withStore } from '../client/with-store';

export async function run({ operands: [name], settings }: Invocation<'drain'>): Promise<void> {
  const { force, cancel } = settings;
  if (force && cancel) throw new UsageError('give --force or --cancel, not both');
  const result = await withStore(settings, async (store) => {
    const progress = ProgressBar.alsoInLogs();
    try {
      return await store.drain(name, {
        force,
        cancel,
        onProgress({ remainingBytes, totalBytes }) {
          progress.totalBytes = totalBytes;
          progress.doneBytes = totalBytes - remainingBytes;
        },
      });
    } catch (error) {
      // The exit code of NOT_FOUND is for a missing key.
      const unknown = error instanceof TorteError && error.code === 'NOT_FOUND';
      throw unknown ? new Error(`${error.code}: ${error.message}`) : error;
    } finally {
      progress.close();
    }
  });
  console.log(settings.json ? toJson(result) : summary(showName(name), settings, result));
}

function summary(name: string, how: { force: boolean; cancel: boolean }, end: DrainResult): string {
  if (how.cancel) return `${name} is not draining, and takes blocks again`;
  if (!how.force) return `drained ${name}: moved ${formatSize(end.movedBytes)}; it can be stopped`;
  return `forgot ${name}: ${end.lostObjects > 0 ? describeLosses(end) : 'nothing is lost'}`;
}
