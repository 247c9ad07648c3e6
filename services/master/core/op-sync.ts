import type { Cluster } from './cluster';

/** What is answered in this step waits for a record of its own, which a deposed leader cannot write. */
export function sync(cluster: Cluster): void {
  cluster.record({ cluster: cluster.metadata.cluster });
  cluster.out.sync('first');
}
