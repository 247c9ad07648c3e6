// Sums up what is known of one provider's paths for an operator: which are broken, why, and what to do.

import { PathKind, type PathFault, type PathProblem } from '../../../../packages/protocol/messages';
import type { Path } from '../../../../packages/protocol/paths';
import { showName } from '../../../../packages/runtime/quoting';
import type { Member, Provider } from '../state/membership';
import { faultOf } from '../state/paths';

const NAMED_WITNESSES = 3;

/** A provider that is quiet has no problems: its silence explains them all. */
export function problemsOf(provider: Provider): PathProblem[] {
  if (provider.quiet || !provider.member) return [];
  const { dataAddress, controlAddress } = provider.info;
  const { clients, providers } = provider.witnesses;
  const problems: PathProblem[] = [];
  const add = (path: Path, cause: string | undefined, remedy: string): void => {
    if (cause) problems.push({ path, cause, remedy });
  };
  const addressRemedy =
    `make ${dataAddress} reachable and check the network to it, or give the provider an address that ` +
    'others can use, with --listen or --data-advertise';

  add('clients', ofKind(clients, PathKind.PATH_KIND_DATA), addressRemedy);
  add('providers', ofKind(providers, PathKind.PATH_KIND_DATA), addressRemedy);
  add(
    'master',
    provider.uncallable,
    `let the Master reach ${controlAddress}, or give the provider an address and a certificate that it ` +
      'can use, with --listen or --advertise',
  );
  add(
    'disk',
    diskTroubleOf(provider) ?? provider.failedWrites?.cause,
    "check the disk's health and free space, or replace it after `torte drain`",
  );
  add(
    'backing',
    faultOf(provider, PathKind.PATH_KIND_BACKING)?.cause,
    "give this provider's host the credentials, the network route or the mount for the Master's --backing",
  );
  add(
    'queue',
    faultOf(provider, PathKind.PATH_KIND_QUEUE)?.cause,
    "let this provider's host reach and log in to the Master's --redis",
  );
  return problems;
}

/** What is being said of its disks now. Its own word comes first. */
export function diskTroubleOf({ segments, witnesses }: Provider): string | undefined {
  return (
    [...segments].find(({ diskFault }) => diskFault)?.diskFault?.cause ??
    ofKind(witnesses.clients, PathKind.PATH_KIND_DISK) ??
    ofKind(witnesses.providers, PathKind.PATH_KIND_DISK)
  );
}

function ofKind(witnesses: Map<Member, PathFault>, kind: PathKind): string | undefined {
  return describe([...witnesses].filter(([, fault]) => fault.kind === kind));
}

function describe(witnesses: [Member, PathFault][]): string | undefined {
  if (witnesses.length === 0) return undefined;
  const names = witnesses
    .slice(0, NAMED_WITNESSES)
    .map(([{ id, provider, lease }]) =>
      provider ? showName(provider.info.name) : `client ${id} on ${showName(lease.record.host)}`,
    );
  if (witnesses.length > names.length) names.push(`${witnesses.length - names.length} more`);
  return `from ${names.join(', ')}: ${witnesses[0][1].cause}`;
}
