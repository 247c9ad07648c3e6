// `torte get`: reads an object, or a range of it, to a file or standard output.
import { once } from 'node:events';
import type { Invocation } from '../settings/resolve';
import { isStdout, writeOutput } from '../client/output-file';
import { ProgressBar } from '../terminal/progress-bar';
import { interruptibly } from '../../runtime/stop-signal';
import { toJson } from '../terminal/text';
import { withStore } from '../client/with-store';

interface Found {
  version: number;
  size: number;
  length: number;
}

export async function run({ operands, settings }: Invocation<'get'>): Promise<void> {
  const [key, file = '-'] = operands;
  const { offset, length, minVersion, allowStale } = settings;
  await withStore(settings, (store) =>
    interruptibly(async (signal) => {
      const stream = store.getStream(key, { offset, length, minVersion, allowStale, signal });
      // Reading reports a failure; until it begins, nothing else would be listening for one.
      stream.on('error', () => {});
      // The output is not touched until the object is known to exist.
      const announced = once(stream, 'object', { signal });
      stream.read(0);
      const [found] = (await announced) as [Found];

      const progress = new ProgressBar(!(isStdout(file) && process.stdout.isTTY));
      progress.totalBytes = found.length;
      try {
        await writeOutput(file, progress.count(stream), signal);
      } finally {
        progress.close();
        stream.destroy();
      }
      if (!settings.json) return;
      const result = { version: found.version, size: found.size, bytesRead: progress.doneBytes };
      (isStdout(file) ? process.stderr : process.stdout).write(`${toJson(result)}\n`);
    }),
  );
}
