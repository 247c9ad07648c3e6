// Builds a leader's state from the metadata alone. It blames nobody for the time before: every
// lease starts afresh and every provider counts as alive until it has had time to be heard.

import { invariant } from '../../../packages/protocol/errors';
import { readBlocks } from './blocks';
import type { Cluster, Job } from './cluster';
import { trackMember } from './members';
import { noteObject } from './objects';
import { trackProvider } from './providers';
import { trackSegment, updatePresence } from './segments';
import { blocksAt, isPlainAt, unpackObject } from './stored-object';

const CLUSTER_ID_BYTES = 16;
const SLOTS_PER_SLICE = 20_000;

export function* takeOver(cluster: Cluster): Job {
  const { metadata, space } = cluster;
  if (metadata.cluster.id.length === 0) {
    const id = cluster.environment.secretBytes(CLUSTER_ID_BYTES);
    cluster.record({ cluster: { ...metadata.cluster, id } });
  }
  cluster.term = cluster.nextVersion();

  for (const info of metadata.providers.values()) trackProvider(cluster, info);
  for (const record of metadata.segments.values()) {
    const provider = cluster.providers.get(record.provider);
    invariant(provider, 'a segment has a provider');
    const segment = trackSegment(cluster, provider, record);
    segment.serving = true;
    updatePresence(cluster, segment);
  }

  let slot = 0;
  const claim = (page: Buffer, start: number): void => {
    space.claim(blocksAt(page, start));
    if (isPlainAt(page, start) && !cluster.evictor.enabled) return;
    noteObject(cluster, slot, unpackObject(metadata.index.value(slot)));
  };
  for (; slot < metadata.index.slotLimit; slot++) {
    if (metadata.index.has(slot)) metadata.index.visitValue(slot, claim);
    if (slot % SLOTS_PER_SLICE === SLOTS_PER_SLICE - 1) yield;
  }
  let claimed = 0;
  for (const records of [metadata.retired, ...metadata.grants.values()]) {
    for (const { blocks } of records.values()) {
      space.claim(readBlocks(blocks));
      if (++claimed % SLOTS_PER_SLICE === 0) yield;
    }
  }

  for (const lease of metadata.leases.values()) trackMember(cluster, lease);
  cluster.pins.takeOver();
  cluster.fences.takeOver();
  cluster.repair.survey('everything');
}
