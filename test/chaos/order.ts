// Searches for one order of a key's operations that explains every answer. It must keep each
// client's own order, and real time from `earliestMs` on. A write of unknown outcome may be left
// out, but takes effect before its client's next operation or never.

import { groupBy, type Fault, type Operation } from './history';
import { backedFromMs, destroyedFromMs, mayBeHidden } from './losses';

/** A good history takes about four a step. A bad one can take exponentially many. */
const STATES_PER_STEP = 60;
const MIN_STATES = 200_000;
const SHOWN_EACH_SIDE = 3;

export interface Step extends Operation {
  /** Before `startMs` for a get that may be late. */
  earliestMs: number;
}

interface State {
  /** For each client, how many of its steps are behind. */
  done: number[];
  current?: Step;
  highestVersion: number;
}

const isWrite = ({ kind }: Operation) => kind === 'put' || kind === 'del';

/** A write that certainly changed nothing. */
export const isRefused = ({ outcome }: Operation) =>
  ['CONFLICT', 'FULL', 'NOT_ENOUGH_PROVIDERS'].includes(outcome);

const isCertain = (step: Operation) =>
  ['ok', 'missing'].includes(step.outcome) ||
  (step.kind === 'get' && step.final) ||
  (isWrite(step) && step.outcome === 'CONFLICT');

/** Undefined if there is such an order, and otherwise where the best attempt stopped. */
export function unexplained(steps: Step[], faults: Fault[]): string | undefined {
  const telling = steps.filter((step) => isCertain(step) || (isWrite(step) && !isRefused(step)));
  const lanes = [...groupBy(telling, ({ client }) => client).values()];
  const dueMs = lanes.map(deadlines);
  const register = new Register(steps, faults);

  const maxStates = Math.max(MIN_STATES, STATES_PER_STEP * telling.length);
  const seen = new Set<string>();
  const stack: State[] = [{ done: lanes.map(() => 0), highestVersion: 0 }];
  let best = { state: stack[0], limitMs: -Infinity };
  for (let state; (state = stack.pop());) {
    const { done, current, highestVersion } = state;
    const name = `${done.join()}/${current?.writer}/${highestVersion}`;
    if (seen.has(name)) continue;
    if (seen.add(name).size > maxStates) break;

    // Nothing that began after this can come next: a step that had ended by then is still ahead.
    const limitMs = Math.min(...done.map((at, lane) => dueMs[lane][at]));
    if (limitMs === Infinity) return undefined;
    if (limitMs > best.limitMs) best = { state, limitMs };

    const [likely, unlikely]: State[][] = [[], []];
    for (const [lane, at] of done.entries()) {
      const step = lanes[lane].at(at);
      if (!step || step.earliestMs > limitMs) continue;
      const next = { ...state, done: done.with(lane, at + 1) };
      const after = register.apply(next, step, limitMs);
      if (after) (isCertain(step) ? likely : unlikely).push(after);
      // A client's last steps need not be passed over, which would only multiply the states.
      if (!isCertain(step) && (dueMs[lane][at] < Infinity || at + 1 < lanes[lane].length))
        unlikely.push(next);
    }
    if (current && register.mayVanish(current, limitMs))
      stack.push({ ...state, current: undefined });
    stack.push(...unlikely, ...likely);
  }

  const { done, current } = best.state;
  const around = lanes.flatMap((lane, n) =>
    lane
      .map((step, at) => ({ step, behind: at < done[n] }))
      .slice(Math.max(0, done[n] - SHOWN_EACH_SIDE), done[n] + SHOWN_EACH_SIDE),
  );
  return [
    `no order explains the answers${seen.size > maxStates ? ' within the search limit' : ''}.`,
    `It held ${current ? `put ${current.writer}` : 'nothing'}, and no step marked ? can come next:`,
    ...around
      .sort((a, b) => a.step.startMs - b.step.startMs)
      .map(({ step, behind }) => `${behind ? ' ' : '?'} ${JSON.stringify(step)}`),
  ].join('\n');
}

/** For each place in a lane, the earliest end of a certain step from there on. */
function deadlines(lane: Step[]): number[] {
  const dueMs = Array<number>(lane.length + 1).fill(Infinity);
  for (let at = lane.length - 1; at >= 0; at--)
    dueMs[at] = Math.min(dueMs[at + 1], isCertain(lane[at]) ? lane[at].endMs : Infinity);
  return dueMs;
}

/** What one key does, one step at a time. */
class Register {
  private readonly destroyedMs = new Map<Step, number>();
  private readonly knownVersions = new Set<number | undefined>();
  private readonly backedMs: number;

  constructor(
    private readonly steps: Step[],
    private readonly faults: Fault[],
  ) {
    this.backedMs = backedFromMs(steps);
    for (const put of steps.filter(({ kind }) => kind === 'put')) {
      this.destroyedMs.set(put, destroyedFromMs(put, steps, faults));
      this.knownVersions.add(put.version);
    }
  }

  mayVanish(put: Step, byMs: number): boolean {
    const destroyedMs = this.destroyedMs.get(put)!;
    return destroyedMs <= byMs && destroyedMs < this.backedMs;
  }

  /** Undefined if the step could not have given its answer in this state. */
  apply(state: State, step: Step, byMs: number): State | undefined {
    const { current } = state;
    const after = this.applyInSight(state, step, byMs);
    if (after || !current || step.startMs >= this.backedMs) return after;
    const unseen = this.applyInSight({ ...state, current: undefined }, step, byMs);
    if (!unseen || !mayBeHidden(current, this.steps, this.faults, step)) return undefined;
    // A put or delete replaces a hidden version too. After anything else it can return.
    return isWrite(step) && step.outcome !== 'CONFLICT' ? unseen : state;
  }

  private applyInSight(state: State, step: Step, byMs: number): State | undefined {
    const { current, highestVersion } = state;
    const only = (possible: unknown) => (possible ? state : undefined);
    if (step.kind === 'get') {
      if (step.outcome === 'missing') return only(!current);
      if (step.outcome === 'ok') return only(current?.writer === step.writer);
      return only(current && this.destroyedMs.get(current)! <= byMs);
    }

    const holds = step.ifVersion === undefined || this.isAt(current, step.ifVersion);
    if (step.outcome === 'CONFLICT') return only(!holds);
    if (!holds) return undefined;
    if (step.kind === 'replicate') return only(this.isAt(current, step.version!));
    if (step.kind === 'del') {
      if (step.outcome === 'missing') return only(!current);
      return current && { ...state, current: undefined };
    }
    if (step.version !== undefined && step.version <= highestVersion) return undefined;
    return { ...state, current: step, highestVersion: step.version ?? highestVersion };
  }

  private isAt(current: Step | undefined, version: number): boolean {
    if (!current || version === 0) return !current && version === 0;
    // Nobody read this put, so it may have any version that no other put has.
    if (current.version === undefined) return !this.knownVersions.has(version);
    return current.version === version;
  }
}
