// Decides, as a network plugin would, whether one pod may connect to another.

import { ofKind, type Labels, type Resource } from './manifests';

export interface Endpoint {
  namespace: string;
  labels: Labels;
}

interface Selector {
  matchLabels?: Labels;
  matchExpressions?: { key: string; operator: 'In'; values: string[] }[];
}

interface Peer {
  podSelector?: Selector;
  namespaceSelector?: Selector;
  ipBlock?: object;
}

interface Rule {
  from?: Peer[];
  to?: Peer[];
  ports?: { port: number; protocol?: string }[];
}

interface Policy {
  podSelector: Selector;
  policyTypes: string[];
  ingress?: Rule[];
  egress?: Rule[];
}

export function selects({ matchLabels = {}, matchExpressions = [] }: Selector, labels: Labels) {
  return (
    Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
    matchExpressions.every(({ key, values }) => values.includes(labels[key]))
  );
}

export function allows(all: Resource[], from: Endpoint, to: Endpoint, port: number): boolean {
  const passes = (type: 'Ingress' | 'Egress', own: Endpoint, other: Endpoint): boolean => {
    const policies = ofKind<Policy>(all, 'NetworkPolicy').filter(
      ({ metadata, spec }) =>
        metadata.namespace === own.namespace &&
        spec.policyTypes.includes(type) &&
        selects(spec.podSelector, own.labels),
    );
    const isOther = ({ podSelector = {}, namespaceSelector, ipBlock }: Peer) =>
      !ipBlock &&
      selects(podSelector, other.labels) &&
      (namespaceSelector
        ? selects(namespaceSelector, { 'kubernetes.io/metadata.name': other.namespace })
        : other.namespace === own.namespace);
    const matches = (rule: Rule) =>
      ((rule.from ?? rule.to)?.some(isOther) ?? true) &&
      (rule.ports?.some((each) => each.port === port && each.protocol !== 'UDP') ?? true);
    const rules = policies.flatMap(
      ({ spec }) => (type === 'Ingress' ? spec.ingress : spec.egress) ?? [],
    );
    return policies.length === 0 || rules.some(matches);
  };
  return passes('Egress', from, to) && passes('Ingress', to, from);
}
