// Takes in what members and the Master's own calls say of broken paths. None of it is journaled: each
// member says it again to a new leader.
//
// A member's word on its way to a provider changes only what that member is given, so one client's bad
// network condemns nobody. A provider's word on another's data port makes that one doubted, and each
// member then tries it for itself. A provider's word on its own disk holds for everybody.

import { MAX_PATH_CAUSE_CHARS, MAX_PATH_FAULTS } from '../../../../packages/protocol/limits';
import { PathKind, type PathFault, type PathReport } from '../../../../packages/protocol/messages';
import { VERY_SLOW } from '../../../../packages/protocol/paths';
import type { Repair } from '../repair/repair';
import { announceSegment, healthOf } from '../state/announcements';
import type { Member, Provider, Segment } from '../state/membership';
import { avoidedBy } from '../state/paths';
import type { State } from '../state/state';
import { diskTroubleOf, problemsOf } from './path-problems';
import type { SegmentRegistry } from './segments';

/** How long a client that reports no paths is kept away from a segment that has failed its write. */
const AVOID_MS = 10_000;
/**
 * Probes only read, so a member takes back its word on a disk in order to try a write again. The disk is
 * still named for this long, in which that write may fail.
 */
export const DISK_PROBATION_MS = 30_000;
const REVIEW_MS = 500;
/** One provider that cannot reach another may itself be at fault. */
const WITNESSES_OF_ISOLATION = 2;

export class PathHealth {
  /** For members that send no reports, when what was inferred for them lapses. */
  private readonly lapses = new Map<Member, number>();
  /** Whose witness each member is. */
  private readonly accused = new Map<Member, Set<Provider>>();
  /** The providers that a review looks at, with the paths that each was last told are broken. */
  private readonly told = new Map<Provider, string[]>();
  private reviewedMs = 0;

  constructor(
    private readonly state: State,
    private readonly repair: Repair,
    private readonly segmentRegistry: SegmentRegistry,
  ) {}

  report(member: Member, { faults }: PathReport): void {
    member.reportsPaths = true;
    const bounded = faults
      .slice(0, MAX_PATH_FAULTS)
      .map((fault) => ({ ...fault, cause: fault.cause.slice(0, MAX_PATH_CAUSE_CHARS) }));
    this.replace(member, bounded);
  }

  writeFailed(member: Member, segmentIds: readonly number[]): void {
    if (member.reportsPaths || segmentIds.length === 0) return;
    const all = new Set([...segmentIds.slice(0, MAX_PATH_FAULTS), ...avoidedBy(member)]);
    const fault = { kind: PathKind.PATH_KIND_DATA, readable: true, cause: 'a write failed' };
    this.replace(
      member,
      [...all].slice(0, MAX_PATH_FAULTS).map((segmentId) => ({ ...fault, segmentId })),
    );
    this.lapses.set(member, this.state.nowMs + AVOID_MS);
  }

  /** With a `cause`, the Master's calls to the provider fail or are very slow. */
  called(provider: Provider, cause: string | undefined): void {
    provider.uncallable = cause;
    this.weigh(provider);
  }

  /** Before the member loses its session, and its provider. */
  sessionEnded(member: Member): void {
    member.reportsPaths = false;
    this.replace(member, []);
    if (member.provider) this.called(member.provider, undefined);
  }

  tick(): void {
    const { nowMs } = this.state;
    if (nowMs - this.reviewedMs < REVIEW_MS) return;
    this.reviewedMs = nowMs;
    for (const [member, atMs] of this.lapses) if (nowMs >= atMs) this.replace(member, []);
    for (const provider of this.told.keys()) this.review(provider);
  }

  private replace(member: Member, faults: readonly PathFault[]): void {
    this.lapses.delete(member);
    if (!member.paths && faults.length === 0) return;
    const onSegments = faults.filter(({ segmentId }) => this.state.segments.has(segmentId));
    const idsOf = (some: PathFault[]): number[] => some.map(({ segmentId }) => segmentId);
    // A provider reaches its own segments whatever is wrong with its address.
    const own = member.provider;
    const inTheWay = onSegments.filter(
      ({ segmentId, kind }) =>
        kind === PathKind.PATH_KIND_DISK || this.state.segments.get(segmentId)?.provider !== own,
    );
    member.paths =
      faults.length === 0
        ? undefined
        : {
            faults,
            avoided: idsOf(inTheWay),
            unreachable: idsOf(inTheWay.filter(({ readable }) => !readable)),
          };
    this.testify(member, onSegments);
    if (!own) return;
    for (const segment of own.segments) {
      const isOwnDisk = ({ kind, segmentId }: PathFault): boolean =>
        kind === PathKind.PATH_KIND_DISK && segmentId === segment.id;
      this.setDiskFault(segment, faults.find(isOwnDisk));
    }
    this.weigh(own);
  }

  private testify(member: Member, faults: readonly PathFault[]): void {
    const side = member.provider ? 'providers' : 'clients';
    const before = this.accused.get(member) ?? new Set();
    const after = new Set<Provider>();
    for (const { witnesses } of before) witnesses[side].delete(member);
    for (const fault of faults) {
      const provider = this.state.segments.get(fault.segmentId)?.provider;
      if (!provider || !fault.cause || (after.has(provider) && fault.readable)) continue;
      provider.witnesses[side].set(member, fault);
      after.add(provider);
    }
    if (after.size > 0) this.accused.set(member, after);
    else this.accused.delete(member);
    for (const provider of new Set([...before, ...after])) this.weigh(provider);
  }

  private setDiskFault(segment: Segment, fault: PathFault | undefined): void {
    const before = healthOf(segment);
    segment.diskFault = fault;
    if (healthOf(segment) === before) return;
    this.segmentRegistry.updatePresence(segment);
    announceSegment(this.state, segment);
  }

  /** What planning must know at once. The rest waits for a review. */
  private weigh(provider: Provider): void {
    const impaired = provider.uncallable ?? provider.doubtedSinceMs ?? provider.member?.paths;
    if (impaired === undefined) this.state.impaired.delete(provider);
    else this.state.impaired.add(provider);
    if (!this.told.has(provider)) this.told.set(provider, []);
  }

  private review(provider: Provider): void {
    const { nowMs, settings, impaired } = this.state;
    const { clients, providers } = provider.witnesses;
    const failing = provider.quiet
      ? []
      : [...providers.values()].filter((f) => f.kind === PathKind.PATH_KIND_DATA && !f.readable);
    const wasDoubted = provider.doubtedSinceMs !== undefined;
    provider.doubtedSinceMs = failing.length > 0 ? (provider.doubtedSinceMs ?? nowMs) : undefined;
    if (wasDoubted !== failing.length > 0)
      for (const segment of provider.segments) announceSegment(this.state, segment);

    const overdue = nowMs - (provider.doubtedSinceMs ?? nowMs) > settings.repairAfterMs;
    const isolated = overdue && failing.length >= WITNESSES_OF_ISOLATION;
    if (isolated !== Boolean(provider.isolated)) {
      provider.isolated = isolated;
      this.repair.scan([...provider.segments].map(({ id }) => id));
    }
    this.weigh(provider);
    this.reviewWrites(provider);
    this.tell(provider);
    const isClear = !impaired.has(provider) && !provider.failedWrites;
    if (isClear && clients.size + providers.size === 0) this.told.delete(provider);
  }

  private reviewWrites(provider: Provider): void {
    const { nowMs } = this.state;
    const cause = diskTroubleOf(provider);
    // A probe does show that a disk can be read again, or is quick again.
    const isUnreadable = [...provider.segments].some((s) => s.diskFault?.readable === false);
    if (cause && cause !== VERY_SLOW && !isUnreadable)
      provider.failedWrites = { cause, untilMs: nowMs + DISK_PROBATION_MS };
    else if (isUnreadable || nowMs >= (provider.failedWrites?.untilMs ?? 0))
      provider.failedWrites = undefined;
  }

  private tell(provider: Provider): void {
    const { out } = this.state;
    const problems = problemsOf(provider);
    const [before, after] = [this.told.get(provider) ?? [], problems.map(({ path }) => path)];
    if (before.join() === after.join()) return;
    this.told.set(provider, after);
    const { name } = provider.info;
    for (const { path, cause, remedy } of problems.filter((each) => !before.includes(each.path)))
      out.log('warn', { provider: name, path, cause }, `a provider's path is broken: ${remedy}`);
    for (const path of provider.quiet ? [] : before.filter((each) => !after.includes(each)))
      out.log('info', { provider: name, path }, "a provider's path works again");
    const session = provider.member?.session;
    if (session !== undefined) out.message(session).paths = { problems };
  }
}
