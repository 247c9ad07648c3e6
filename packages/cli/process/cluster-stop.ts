// The signal that tells a server started by `torte up` that its whole cluster is stopping.

const wholeCluster = new AbortController();

/** Aborts when this process stops along with its whole cluster, so that no drain is of any use. */
export const clusterStop: AbortSignal = wholeCluster.signal;

export function stopWithCluster(): void {
  if (clusterStop.aborted) return;
  wholeCluster.abort();
  process.kill(process.pid, 'SIGTERM');
}
