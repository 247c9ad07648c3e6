// `torte put`: stores a file or standard input under a key.
import { quoteKey } from '../../runtime/quoting';
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { openInput } from '../client/input-file';
import { ProgressBar } from '../terminal/progress-bar';
import { interruptibly } from '../../runtime/stop-signal';
import { toJson } from '../terminal/text';
import { withStore } from '../client/with-store';

export async function run({ operands: [key, file], settings }: Invocation<'put'>): Promise<void> {
  const input = openInput(file);
  await withStore(settings, (store) =>
    interruptibly(async (signal) => {
      const progress = new ProgressBar(!input.isTerminal);
      progress.totalBytes = input.sizeBytes;
      const { dram: dramReplicas, nvmeof: nvmeofReplicas, flush, ifVersion } = settings;
      const options = {
        dramReplicas,
        nvmeofReplicas,
        flush,
        ifVersion,
        signal,
        ttlMs: settings.ttl,
        evictable: !settings.unevictable,
        expectedBytes: input.sizeBytes,
      };
      const result = await store
        .putStream(key, progress.count(input.chunks), options)
        .finally(() => progress.close());
      console.log(
        settings.json
          ? toJson(result)
          : `stored ${quoteKey(key)}: ${formatSize(progress.doneBytes)}, version ${result.version}`,
      );
    }),
  );
}
