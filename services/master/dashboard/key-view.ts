// Where a key's bytes are, in the page's terms.

import { FlushMode } from '../../../packages/protocol/messages';
import { DRAM } from '../core/blocks';
import type { Located } from '../core/op-locate';
import type { KeyView, ObjectView } from './page/api';

const FLUSH_NAMES: Partial<Record<FlushMode, ObjectView['flush']>> = {
  [FlushMode.FLUSH_MODE_LAZY]: 'lazy',
  [FlushMode.FLUSH_MODE_EAGER]: 'eager',
};

export function keyView(located: Located | undefined): KeyView {
  if (!located) return { state: 'missing' };
  const { size, config, tiers, ...facts } = located;
  return {
    ...facts,
    sizeBytes: size,
    flush: FLUSH_NAMES[config.flush] ?? 'none',
    tiers: tiers.map((each) => ({ ...each, tier: each.tier === DRAM ? 'dram' : 'ssd' })),
  };
}
