// A bar that shows how full a tier is.

import type { Space, TierName } from './api.js';
import { html, svg } from './dom.js';
import { percent, TIER_LABELS } from './format.js';

export function meter(tier: TierName, { usedBytes, sizeBytes }: Space): HTMLElement {
  const share = sizeBytes > 0 ? Math.min(1, usedBytes / sizeBytes) : 0;
  return html(
    'div',
    {
      class: `meter ${tier}`,
      role: 'meter',
      'aria-label': `${TIER_LABELS[tier]} used`,
      'aria-valuenow': Math.floor(share * 100),
    },
    svg('svg', { 'aria-hidden': 'true' }, svg('rect', { width: percent(share), height: '100%' })),
  );
}
