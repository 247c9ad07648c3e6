// Chooses which provider flushes a key. Any worker may take the key from the queue, but one is turned
// away while another is better placed. A key whose attempt fails goes round the other providers, and
// its flush counts as failed only at the end of that round.

import { PathKind } from '../../../../packages/protocol/messages';
import type { TorteError } from '../../../../packages/runtime/errors';
import type { StoredObject } from '../index/stored-object';
import type { FlushBacklog } from '../objects/flush-backlog';
import { isPermanent } from '../objects/flush-barriers';
import {
  BROKEN,
  GOOD,
  MAX_PROVIDERS_TRIED,
  POOR,
  stagingOf,
  storeRoute,
} from '../state/backing-routes';
import { wantsFlush } from '../state/backing-state';
import type { Provider } from '../state/membership';
import { avoidedBy, faultOf } from '../state/paths';
import { isCovered, isInReach } from '../state/readable';
import type { State } from '../state/state';

interface Round {
  readonly failed: Set<Provider>;
  /** One that may pass is kept over one that is permanent, since a retry could then succeed. */
  cause?: TorteError;
  /** Since when the key has waited for a better provider. */
  waitingSinceMs?: number;
  readonly declined: Set<Provider>;
}

const FAILED = BROKEN + 1;
/** A better provider that asks for no job in this time is not waited for. */
const PATIENCE_MS = 5000;
const LONGEST_PAUSE_MS = 250;

export class FlushRouting {
  /** By slot, and only for keys that are on offer, so the backlog's limit on offers bounds it. */
  private readonly rounds = new Map<number, Round>();
  private readonly askedMs = new WeakMap<Provider, number>();

  constructor(
    private readonly state: State,
    private readonly backlog: FlushBacklog,
  ) {}

  routeOf(provider: Provider, object: StoredObject): number {
    const { member } = provider;
    const route = storeRoute(provider);
    if (!member?.paths || !wantsFlush(object)) return route;
    const avoided = avoidedBy(member);
    if (isCovered(this.state, object, (s) => s.presence === 'alive' && !avoided.includes(s.id)))
      return route;
    if (isInReach(this.state, member, object)) return Math.max(route, POOR);
    // Copies on quiet providers are no nearer to anybody else.
    return isInReach(this.state, undefined, object) ? BROKEN : route;
  }

  /** Whether the provider, which has taken the key from the queue, is to make the attempt. */
  admits(provider: Provider, slot: number, object: StoredObject): boolean {
    const { nowMs } = this.state;
    this.askedMs.set(provider, nowMs);
    const round = this.rounds.get(slot);
    const route = round?.failed.has(provider) ? FAILED : this.routeOf(provider, object);
    const sinceMs = round?.waitingSinceMs ?? nowMs;
    const isAwaited = (other: Provider): boolean =>
      nowMs - Math.max(sinceMs, this.askedMs.get(other) ?? 0) < PATIENCE_MS;
    const admitted = route === GOOD || !this.others(slot, object, route - 1).some(isAwaited);
    if (!admitted) this.roundOf(slot).waitingSinceMs = sinceMs;
    else if (round) round.waitingSinceMs = undefined;
    return admitted;
  }

  /**
   * How long to keep the key off the queue, now that the provider was not admitted. A worker of an
   * earlier release does not yield when it is turned away, and would take the key again without pause.
   */
  declined(provider: Provider, slot: number): number {
    const { nowMs } = this.state;
    const { declined, waitingSinceMs = nowMs } = this.roundOf(slot);
    const isRepeat = declined.has(provider);
    declined.add(provider);
    return isRepeat ? Math.min(nowMs - waitingSinceMs + 1, LONGEST_PAUSE_MS) : 0;
  }

  /** Whether an attempt whose route was `before` has met a fault that another provider does not have. */
  isOvertaken(provider: Provider, slot: number, object: StoredObject, before: number): boolean {
    const route = provider.quiet ? BROKEN : this.routeOf(provider, object);
    return route > before && this.others(slot, object, route - 1).length > 0;
  }

  /** Gives why the flush has failed, or nothing if another provider is still to try. */
  failed(
    provider: Provider,
    slot: number,
    object: StoredObject,
    cause: TorteError,
  ): TorteError | undefined {
    const round = this.roundOf(slot);
    const hasTried = round.failed.has(provider);
    round.failed.add(provider);
    if (!round.cause || !isPermanent(cause)) round.cause = cause;
    // After a failure that may pass, a retry here is better than a worse route.
    const worst = isPermanent(round.cause) ? POOR : Math.min(POOR, this.routeOf(provider, object));
    const goesOn = !hasTried && round.failed.size < MAX_PROVIDERS_TRIED;
    if (goesOn && this.others(slot, object, worst).length > 0) return undefined;
    this.rounds.delete(slot);
    return round.cause;
  }

  landed(slot: number): void {
    this.rounds.delete(slot);
  }

  tick(): void {
    for (const slot of this.rounds.keys())
      if (!this.backlog.dirty.has(slot)) this.rounds.delete(slot);
  }

  private roundOf(slot: number): Round {
    const round = this.rounds.get(slot) ?? { failed: new Set(), declined: new Set() };
    this.rounds.set(slot, round);
    return round;
  }

  /** The providers that take jobs, have yet to fail this round, and have a route no worse than `worst`. */
  private others(slot: number, object: StoredObject, worst: number): Provider[] {
    const failed = this.rounds.get(slot)?.failed;
    return [...this.state.providers.values()].filter(
      (provider) =>
        provider.member?.session !== undefined &&
        !failed?.has(provider) &&
        stagingOf(provider) &&
        !faultOf(provider, PathKind.PATH_KIND_QUEUE) &&
        this.routeOf(provider, object) <= worst,
    );
  }
}
