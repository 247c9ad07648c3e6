// The role that each gRPC method of a Master or a provider requires. A call that is not listed here
// is refused.

import { BufProviderService, MasterService } from '../messages';
import type { Role } from './tokens';

/** `its Master` is whoever knows the secret of the provider's present lease. */
export type Rule = 'anyone' | 'its Master' | readonly Role[];

const ANY_TOKEN = ['client', 'provider', 'monitor'] as const;

const MASTER: Record<keyof typeof MasterService, Rule> = {
  // Its Hello decides which of the two, and the core checks that.
  session: ['client', 'provider'],
  registerSegment: ['provider'],
  unregisterSegment: ['provider'],
  takeFlushJobs: ['provider'],
  getSegment: ['client', 'provider'],
  asyncBatchTransfer: ['client'],
  queryTask: ['client'],
  list: ['client', 'monitor'],
  stats: ['client', 'monitor'],
  // The core lets a provider drain only itself.
  drain: ['admin', 'provider'],
  sync: ['admin'],
  vouch: ['admin'],
  fetchSnapshot: ['admin'],
};

const PROVIDER: Record<keyof typeof BufProviderService, Rule> = {
  setupSegment: 'its Master',
  setupRdmaConnections: 'its Master',
  doBatchTransfer: 'its Master',
  batchTransferStatus: 'its Master',
  fence: 'its Master',
};

function byPath<Name extends string>(
  service: Record<Name, { path: string }>,
  rules: Record<Name, Rule>,
): [string, Rule][] {
  return (Object.keys(rules) as Name[]).map((name) => [service[name].path, rules[name]]);
}

export const RPC_RULES: ReadonlyMap<string, Rule> = new Map<string, Rule>([
  ...byPath(MasterService, MASTER),
  ...byPath(BufProviderService, PROVIDER),
  ['/grpc.health.v1.Health/Check', 'anyone'],
  ['/grpc.health.v1.Health/List', 'anyone'],
  ['/grpc.health.v1.Health/Watch', 'anyone'],
  ['/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', ANY_TOKEN],
  ['/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo', ANY_TOKEN],
]);
