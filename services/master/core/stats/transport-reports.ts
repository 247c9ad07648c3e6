// What members say of how they move bytes. It is only shown, so it is not journaled, and what is
// past a limit is cut rather than refused.

import { MAX_FALLBACK_CHARS, MAX_REPORTED_FALLBACKS } from '../../../../packages/protocol/limits';
import type { MemberTransports, TransportReport } from '../../../../packages/protocol/messages';
import type { State } from '../state/state';

const MAX_TRANSPORTS = 8;
const MAX_TRANSPORT_CHARS = 16;
const MAX_LISTED_MEMBERS = 100;

/** Undefined if there is nothing to show. */
export function boundedReport(report: TransportReport): TransportReport | undefined {
  const moved = Object.entries(report.bytesByTransport)
    .filter(([name]) => name.length <= MAX_TRANSPORT_CHARS)
    .slice(0, MAX_TRANSPORTS);
  const fallbacks = report.fallbacks
    .slice(0, MAX_REPORTED_FALLBACKS)
    .map((text) => text.slice(0, MAX_FALLBACK_CHARS));
  if (moved.length + fallbacks.length === 0) return undefined;
  return { bytesByTransport: Object.fromEntries(moved), fallbacks };
}

export function listReports({ sessions }: State): MemberTransports[] {
  const fallenBack: MemberTransports[] = [];
  const others: MemberTransports[] = [];
  for (const { id, lease, provider, transports: report } of sessions.values()) {
    const list = report?.fallbacks.length ? fallenBack : others;
    if (!report || list.length >= MAX_LISTED_MEMBERS) continue;
    list.push({
      memberId: id,
      host: lease.record.host,
      provider: provider?.info.name ?? '',
      report,
    });
  }
  return [...fallenBack, ...others].slice(0, MAX_LISTED_MEMBERS);
}
