// Builds a leader's state from the metadata alone. It blames nobody for the time before: every
// lease starts afresh and every provider counts as alive until it has had time to be heard.

import { invariant } from '../../../packages/runtime/errors';
import type { Cluster } from './cluster';
import { readBlocks } from './index/blocks';
import { blocksAt, isPlainAt, unpackObject } from './index/stored-object';
import type { Job } from './state/state';

const CLUSTER_ID_BYTES = 16;
const SLOTS_PER_SLICE = 20_000;

export function* takeOver(cluster: Cluster): Job {
  const { placement } = cluster;
  const { metadata } = cluster.state;
  if (metadata.cluster.id.length === 0) {
    const id = cluster.state.environment.secretBytes(CLUSTER_ID_BYTES);
    cluster.state.record({ cluster: { ...metadata.cluster, id } });
  }
  cluster.state.term = cluster.state.nextVersion();

  for (const info of metadata.providers.values()) cluster.providerRegistry.track(info);
  for (const record of metadata.segments.values()) {
    const provider = cluster.state.providers.get(record.provider);
    invariant(provider, 'a segment has a provider');
    const segment = cluster.segmentRegistry.track(provider, record);
    segment.claim = 'served';
    cluster.segmentRegistry.updatePresence(segment);
  }

  let slot = 0;
  const claim = (page: Buffer, start: number): void => {
    placement.claim(blocksAt(page, start));
    if (isPlainAt(page, start) && !cluster.residency.enabled) return;
    cluster.objects.note(slot, unpackObject(metadata.index.value(slot)));
  };
  for (; slot < metadata.index.slotLimit; slot++) {
    if (metadata.index.has(slot)) metadata.index.visitValue(slot, claim);
    if (slot % SLOTS_PER_SLICE === SLOTS_PER_SLICE - 1) yield;
  }
  let claimed = 0;
  for (const records of [metadata.retired, ...metadata.grants.values()]) {
    for (const { blocks } of records.values()) {
      placement.claim(readBlocks(blocks));
      if (++claimed % SLOTS_PER_SLICE === 0) yield;
    }
  }

  for (const lease of metadata.leases.values()) cluster.leases.track(lease);
  cluster.pins.takeOver();
  cluster.fences.takeOver();
  cluster.repair.scan('everything');
}
