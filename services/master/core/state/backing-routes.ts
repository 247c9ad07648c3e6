// How well each provider could carry an object to or from the backing store, given the broken paths
// that are known. Work goes to the best. Every provider that has taken up the store lends staging memory.

import { PathKind, Tier } from '../../../../packages/protocol/messages';
import type { Member, Provider, Segment } from './membership';
import { avoidedBy, faultOf } from './paths';
import type { State } from './state';

/** A POOR route is slow or fails some calls. A BROKEN one is tried only by a store that has no other. */
export const [GOOD, POOR, BROKEN] = [0, 1, 2];
/** How many providers one load or flush is tried on before it counts as failed. */
export const MAX_PROVIDERS_TRIED = 16;

export function stagingOf(provider: Provider): Segment | undefined {
  for (const segment of provider.segments) {
    const { tier, draining } = segment.record;
    if (tier === Tier.TIER_STAGING && segment.presence === 'alive' && !draining) return segment;
  }
  return undefined;
}

/** Between the provider and the store, on the Master's orders. */
export function storeRoute(provider: Provider): number {
  const fault = faultOf(provider, PathKind.PATH_KIND_BACKING);
  if (provider.uncallable !== undefined || fault?.readable === false) return BROKEN;
  return fault ? POOR : GOOD;
}

/** From the store to the reader, through the provider's memory. */
export function loadRoute(provider: Provider, reader: Member | undefined): number {
  let route = Math.max(storeRoute(provider), provider.doubtedSinceMs === undefined ? GOOD : POOR);
  if (!reader?.paths) return route;
  // The reader may have tried only one of them, but all of a provider's memory is behind one port.
  for (const { id, record, presence } of provider.segments) {
    if (record.tier === Tier.TIER_SSD || presence !== 'alive') continue;
    if (reader.paths.unreachable.includes(id)) return BROKEN;
    if (avoidedBy(reader).includes(id)) route = Math.max(route, POOR);
  }
  return route;
}

/** Whether some provider, other than those that have `failed`, has a route that is no worse than `worst`. */
export function hasLoadRoute(
  { providers }: State,
  reader: Member | undefined,
  failed?: ReadonlySet<Provider>,
  worst = POOR,
): boolean {
  if (failed && failed.size >= MAX_PROVIDERS_TRIED) return false;
  for (const provider of providers.values()) {
    if (!failed?.has(provider) && loadRoute(provider, reader) <= worst && stagingOf(provider))
      return true;
  }
  return false;
}

/** A cache does not wait for a backing store that is known to be out of this reader's reach. */
export function shunsBacking(state: State, reader: Member | undefined): boolean {
  return state.settings.evict !== 'none' && (state.backingIsDown || !hasLoadRoute(state, reader));
}

/** The ids of those `segments` that are a worse place to load into than the best staging memory is. */
export function worseSegments(
  { providers }: State,
  segments: readonly Segment[],
  reader: Member | undefined,
  failed: ReadonlySet<Provider>,
): number[] {
  const routeOf = (provider: Provider): number =>
    failed.has(provider) ? BROKEN : loadRoute(provider, reader);
  let best = BROKEN;
  for (const provider of providers.values())
    if (best > GOOD && stagingOf(provider)) best = Math.min(best, routeOf(provider));
  const hasBadDisk = ({ id, record, diskFault }: Segment): boolean =>
    record.tier === Tier.TIER_SSD && (diskFault !== undefined || avoidedBy(reader).includes(id));
  const isWorse = (segment: Segment): boolean =>
    routeOf(segment.provider) > best || (best < BROKEN && hasBadDisk(segment));
  return segments.filter(isWorse).map(({ id }) => id);
}
