// The names of the protobuf enums' values, as the API, the dashboard and the metrics show them.

import { FlushMode, ProviderState } from './messages';

type ProviderStateName = 'alive' | 'quiet' | 'lost' | 'draining' | 'drained';

export const PROVIDER_STATE_NAMES: ReadonlyMap<ProviderState, ProviderStateName> = new Map([
  [ProviderState.PROVIDER_STATE_ALIVE, 'alive'],
  [ProviderState.PROVIDER_STATE_QUIET, 'quiet'],
  [ProviderState.PROVIDER_STATE_LOST, 'lost'],
  [ProviderState.PROVIDER_STATE_DRAINING, 'draining'],
  [ProviderState.PROVIDER_STATE_DRAINED, 'drained'],
]);

export function flushName(mode: FlushMode | undefined): 'none' | 'lazy' | 'eager' {
  if (mode === FlushMode.FLUSH_MODE_EAGER) return 'eager';
  return mode === FlushMode.FLUSH_MODE_LAZY ? 'lazy' : 'none';
}
