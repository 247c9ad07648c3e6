// Lists the reasons why a cluster is not healthy. `critical` is for data that cannot be read or
// written now; `warning` is for a cluster that serves, with less margin or speed than it should
// have.

import { PATHS, type Path } from '../../../packages/protocol/paths';
import { formatSize } from '../../../packages/runtime/sizes';
import type { Gauges } from '../core/ops/gauges';
import type { Problem, ProviderView, Sample } from './page/api';

const MAX_QUOTES = 5;
const NEARLY_FULL_SHARE = 0.9;
const FAILING_SHARE = 0.01;
const PATH_PHRASES: Record<Path, string> = {
  clients: 'from clients',
  providers: 'from providers',
  master: 'from the Master',
  disk: 'to a disk',
  backing: 'to the backing store',
  queue: 'to the flush queue',
};

const counted = (count: number, one: string, many: string): string =>
  `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;

export function problems(gauges: Gauges, providers: ProviderView[], newest?: Sample): Problem[] {
  const { stats, unreadable, journalRoom, membersFallenBack, evicts } = gauges;
  const found: Problem[] = [];
  const add =
    (level: Problem['level']) =>
    (title: string, advice: string, quotes: string[] = []) =>
      found.push({ level, title, advice, quotes: [...new Set(quotes)].slice(0, MAX_QUOTES) });
  const [critical, warning] = [add('critical'), add('warning')];
  const inState = (state: string) => providers.filter((provider) => provider.state === state);
  const [alive, quiet, lost] = ['alive', 'quiet', 'lost'].map(inState);

  if (journalRoom !== 'plenty') {
    critical(
      'The journal is full',
      "Writes are refused. Free space on the Master's disk, or in etcd.",
    );
  }
  if (!alive.some(({ dram, ssd }) => dram.sizeBytes + ssd.sizeBytes > 0)) {
    critical('No provider can take objects', 'Start one with "torte provider".');
  }
  if (unreadable > 0) {
    critical(
      `${counted(unreadable, 'object is', 'objects are')} lost`,
      'Some shards have no copy left. They come back only if their provider returns with its contents.',
    );
  }
  if (lost.length > 0) {
    warning(
      `${counted(lost.length, 'provider is', 'providers are')} lost`,
      'Copies are rebuilt elsewhere. Bring a provider back, or forget it with "torte drain --force".',
      lost.map(({ name }) => name),
    );
  }
  if (quiet.length > 0) {
    warning(
      `${counted(quiet.length, 'provider does', 'providers do')} not answer`,
      'Reads use other copies where there are any. Check the process and its network.',
      quiet.map(({ name }) => name),
    );
  }
  for (const path of PATHS) {
    const impaired = providers.flatMap(({ name, problems }) =>
      problems.filter((each) => each.path === path).map(({ remedy }) => ({ name, remedy })),
    );
    if (impaired.length === 0) continue;
    warning(
      `${counted(impaired.length, 'provider has', 'providers have')} a broken or slow path ${PATH_PHRASES[path]}`,
      `For ${impaired[0].name}, ${impaired[0].remedy}.`,
      impaired.map(({ name }) => name),
    );
  }
  if (stats.underReplicated > 0) {
    warning(
      `${counted(stats.underReplicated, 'object is', 'objects are')} short of copies`,
      'Repair needs another provider with room, and waits for a quiet one until --repair-after.',
    );
  }
  if (stats.flushesFailing > 0) {
    warning(
      `${counted(stats.flushesFailing, 'flush is', 'flushes are')} failing`,
      'They are tried again, and their objects stay in the pool until they land.',
      stats.flushError ? [stats.flushError] : [],
    );
  }
  // A cache is meant to be full.
  for (const tier of evicts ? [] : (['dram', 'ssd'] as const)) {
    const total = (of: 'sizeBytes' | 'usedBytes') =>
      alive.reduce((sum, each) => sum + each[tier][of], 0);
    const share = total('usedBytes') / total('sizeBytes');
    if (share >= NEARLY_FULL_SHARE) {
      warning(
        `${tier.toUpperCase()} is ${Math.floor(share * 100)}% full`,
        'Puts that do not fit fail with FULL. Add a provider, delete objects, or use --evict.',
      );
    }
  }
  const { get = 0, put = 0, other = 0, failed = 0 } = newest?.operations ?? {};
  if (failed / (get + put + other) >= FAILING_SHARE) {
    warning(
      `${Math.round((100 * failed) / (get + put + other))}% of operations are failing`,
      "The clients' errors name the cause.",
      newest?.failureCodes,
    );
  }
  const stuck = stats.quarantine.filter(({ writerAddress }) => writerAddress);
  if (stuck.length > 0) {
    warning(
      `${formatSize(stuck.reduce((sum, { bytes }) => sum + bytes, 0))} waits for a direct NVMe-oF writer`,
      'No provider can cut it off. If its host is down, use "torte fence".',
      stuck.map(({ memberId, writerAddress }) => `member ${memberId} at ${writerAddress}`),
    );
  }
  if (membersFallenBack > 0) {
    warning(
      `${counted(membersFallenBack, 'member has', 'members have')} fallen back to a slower transport`,
      '"torte status" says which.',
      stats.transports.flatMap(({ report }) => report?.fallbacks ?? []),
    );
  }
  return found;
}
