// The safeguards that keep the healthy part of a cluster serving while a fault lasts.

import type { LastingShape } from '../lasting/shape';
import type { Shape } from '../shape';
import type { Safeguard } from './safeguard';

export const cacheWithBroken = (path: LastingShape['fault']['path']) => (shape: Shape) => {
  const { fault, settings } = shape as LastingShape;
  return settings.evict !== 'none' && fault.path === path && !fault.dead && fault.mode !== 'slow';
};

export const PROGRESS_SAFEGUARDS: Safeguard[] = [
  {
    name: 'broken-segments-are-avoided',
    guarantee: 'progress',
    file: 'services/master/core/state/paths.ts',
    text: 'member?.paths?.avoided ?? NONE',
    replacement: 'NONE',
    needs: cacheWithBroken('to its address'),
  },
  {
    name: 'client-reports-its-paths',
    guarantee: 'progress',
    file: 'packages/client/link.ts',
    text: 'this.session.reportPaths(this.engine, faults);',
    replacement: '',
    needs: cacheWithBroken('from one client'),
  },
  {
    name: 'reach-is-by-member',
    guarantee: 'progress',
    file: 'services/master/core/state/paths.ts',
    text: ' && !member?.paths?.unreachable.includes(segment.id)',
    replacement: '',
    needs: cacheWithBroken('from one client'),
  },
  {
    name: 'cache-offers-what-is-in-reach',
    guarantee: 'progress',
    file: 'services/master/core/state/readable.ts',
    text: "if (state.settings.evict === 'none') return isReadable(state, object);",
    replacement: 'return isReadable(state, object);',
    needs: cacheWithBroken('to its address'),
  },
];
