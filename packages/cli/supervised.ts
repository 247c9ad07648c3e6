// The entry point of the processes that `up` starts. Such a process reports to its parent, and
// stops when the channel to it closes: the kernel does that however the parent ends, kill -9
// included. A detached `up` is released from this once it is ready.
import { describeFailure } from './process/failure';
import { runProgram } from './program';
import type { ChildMessage } from './process/ready';
import { stopWithCluster } from './process/cluster-stop';

const ORPHAN_GRACE_MS = 5000;

function stopAsOrphan(): void {
  stopWithCluster();
  setTimeout(() => process.kill(process.pid, 'SIGKILL'), ORPHAN_GRACE_MS);
}

process.stderr.on('error', () => {});
process.on('disconnect', stopAsOrphan);
process.on('message', (order: 'stop' | 'release') => {
  if (order === 'stop') return stopWithCluster();
  process.off('disconnect', stopAsOrphan);
  process.disconnect();
});
if (!process.connected) process.exit(1);

runProgram(process.argv.slice(2)).then(
  (exitCode) => process.exit(exitCode),
  (error: unknown) => {
    const failed = describeFailure(error);
    process.send?.({ failed } satisfies ChildMessage, (sendError: Error | null) => {
      if (sendError) process.stderr.write(`torte: ${failed.message}\n`);
      process.exit(failed.exitCode);
    });
  },
);
