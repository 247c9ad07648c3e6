// Builds the dashboard's view of where one key's bytes are.

import { flushName } from '../../../packages/protocol/enum-names';
import { DRAM } from '../core/index/blocks';
import type { Located } from '../core/ops/locate';
import type { KeyView } from './page/api';

export function keyView(located: Located | undefined): KeyView {
  if (!located) return { state: 'missing' };
  const { size, config, tiers, ...facts } = located;
  return {
    ...facts,
    sizeBytes: size,
    flush: flushName(config.flush),
    tiers: tiers.map((each) => ({ ...each, tier: each.tier === DRAM ? 'dram' : 'ssd' })),
  };
}
