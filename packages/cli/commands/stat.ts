// `torte stat`: prints an object's version, size and replicas.
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { formatTable, showName, toJson } from '../terminal/text';
import { missingKey, withStore } from '../client/with-store';

export async function run({ operands: [key], settings }: Invocation<'stat'>): Promise<void> {
  const stat = await withStore(settings, (store) => store.stat(key, { blocks: settings.blocks }));
  if (settings.json) console.log(toJson(stat));
  if (!stat) throw missingKey(key);
  if (settings.json) return;

  console.log(
    formatTable([
      ['key', showName(stat.key)],
      ['version', String(stat.version)],
      ['size', `${formatSize(stat.size)} (${stat.size} bytes)`],
      ['DRAM replicas', `${stat.dramReplicated} of ${stat.config.dramReplicas}`],
      ['SSD replicas', `${stat.nvmeofReplicated} of ${stat.config.nvmeofReplicas}`],
      ['flush', stat.config.flush],
      ['flushed version', stat.flushedVersion < 0 ? 'none' : String(stat.flushedVersion)],
      ['expires', stat.expiresAtMs ? showTime(stat.expiresAtMs) : 'never'],
      ['evictable', stat.evictable ? 'yes' : 'no'],
      ['providers', stat.providers.map(showName).join(', ') || 'none'],
    ]),
  );
  if (!stat.blocks?.length) return;
  const header = ['TIER', 'OFFSET', 'LENGTH', 'PROVIDER', 'SEGMENT', 'SEGMENT OFFSET', 'STATE'];
  const rows = stat.blocks.map((b) =>
    [b.tier, b.offset, b.length, showName(b.provider), b.segmentId, b.segmentOffset, b.state].map(
      String,
    ),
  );
  console.log(`\n${formatTable([header, ...rows])}`);
}

/** A time to live may end later than a Date can say. */
function showTime(atMs: number): string {
  const date = new Date(atMs);
  return Number.isNaN(date.getTime()) ? `${atMs} ms after 1970` : date.toISOString();
}
