// A cluster that the scenarios of a file share, and a client in the test's own process that sees
// what the one under test has done.

import { sharedCluster, untilPoolIsEmpty } from '../../../testing';
import type { Cluster, ClusterOptions, Store } from '../../../testing';
import type { Driver } from './driver';

export interface Stage {
  cluster: Cluster;
  witness: Store;
}

/** Each scenario also shows that its space comes back while its clients are still connected. */
export function sharedStage(options: ClusterOptions) {
  const onCluster = sharedCluster(options);
  return (driver: Driver, body: (stage: Stage) => Promise<void>) =>
    onCluster(async (cluster) => {
      const witness = await cluster.connect();
      try {
        await body({ cluster, witness });
      } finally {
        const keys = [];
        for await (const { key } of witness.list()) keys.push(key);
        await Promise.all(keys.map((key) => witness.del(key)));
      }
      await untilPoolIsEmpty(witness);
      await driver.closeClients();
    });
}
