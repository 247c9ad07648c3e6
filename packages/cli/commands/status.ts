// `torte status`: prints the cluster's providers, how full they are, and their broken paths.
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { escapeControls, formatTable, showName, toJson } from '../terminal/text';
import { withStore } from '../client/with-store';

export async function run({ settings }: Invocation<'status'>): Promise<void> {
  const status = await withStore(settings, (store) => store.status());
  if (settings.json) return console.log(toJson(status));

  const { cache } = status;
  console.log(
    formatTable([
      ['leader', showName(status.leader)],
      ['objects', String(status.objects)],
      ['under-replicated', String(status.underReplicated)],
      [
        'dirty',
        `${status.dirty}${status.flushesFailing ? ` (${status.flushesFailing} failing)` : ''}`,
      ],
      ...(status.flushError ? [['last flush error', showName(status.flushError)]] : []),
      ['hits', `${cache.dramHits} DRAM, ${cache.ssdHits} SSD, ${cache.backingHits} backing store`],
      ['misses', String(cache.misses)],
      ['evicted', String(cache.evictions)],
      ['expired', String(cache.expirations)],
      ['moved', `${cache.demotions} down to SSD, ${cache.promotions} up to DRAM`],
      ['copied', formatSize(status.copiedBytes)],
      ['scrubbed', formatSize(status.scrubbedBytes)],
      ['bad blocks', String(status.badBlocks)],
      ['quarantined', formatSize(status.quarantinedBytes)],
      ...status.quarantine.map(({ memberId, segmentId, bytes, writerAddress }) => [
        '',
        `${formatSize(bytes)} of segment ${segmentId} waits for ` +
          (memberId === 0 ? 'a copy' : `member ${memberId}`) +
          (writerAddress && ` at ${showName(writerAddress)}, a direct writer: see "torte fence"`),
      ]),
    ]),
  );
  const rows = status.providers.flatMap(({ name, host, zone, state, segments, problems }) => {
    const condition = problems.length > 0 ? `${state}, impaired` : state;
    const provider = [name, host, zone || '-', condition].map(showName);
    if (segments.length === 0) return [provider];
    return segments.map(({ tier, size, used }) => [
      ...provider,
      tier,
      `${formatSize(used)} of ${formatSize(size)} (${Math.round((used / size) * 100)}%)`,
    ]);
  });
  const table = formatTable([['PROVIDER', 'HOST', 'ZONE', 'STATE', 'TIER', 'USED'], ...rows]);
  console.log(`\n${rows.length ? table : 'No providers: start one with "torte provider".'}`);
  const broken = status.providers.flatMap(({ name, problems }) =>
    problems.flatMap(({ path, cause, remedy }) => [
      [showName(name), showName(path), `cause: ${escapeControls(cause)}`],
      ['', '', `remedy: ${escapeControls(remedy)}`],
    ]),
  );
  if (broken.length > 0)
    console.log(`\n${formatTable([['IMPAIRED', 'PATH', 'PROBLEM'], ...broken])}`);
  if (status.transports.length === 0) return;

  const members = status.transports.flatMap((member) => {
    const { memberId, host, provider, bytesByTransport, fallbacks } = member;
    const moved = Object.entries(bytesByTransport).map(
      ([name, bytes]) => `${showName(name)} ${formatSize(bytes)}`,
    );
    return [
      [
        provider ? showName(provider) : `client ${memberId}`,
        showName(host),
        moved.join(', ') || '-',
      ],
      ...fallbacks.map((text) => ['', '', `fallback: ${showName(text)}`]),
    ];
  });
  console.log(`\n${formatTable([['MEMBER', 'HOST', 'MOVED'], ...members])}`);
}
