// The manifests as Kustomize renders them, with the fields that tests read.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { parseSize } from '../../../../packages/runtime/sizes';
import { python, ROOT } from '../../../testing';

export type Labels = Record<string, string>;

export interface Probe {
  httpGet?: { path: string; port: string; scheme?: string };
  tcpSocket?: { port: string };
}

export interface Container {
  name: string;
  image: string;
  command?: string[];
  args?: string[];
  env?: { name: string; value?: string; valueFrom?: { fieldRef: { fieldPath: string } } }[];
  envFrom?: { secretRef: { name: string } }[];
  ports?: { name: string; containerPort: number }[];
  startupProbe?: Probe;
  livenessProbe?: Probe;
  readinessProbe?: Probe;
  resources: { requests: Labels; limits: Labels };
  securityContext: {
    runAsUser?: number;
    readOnlyRootFilesystem?: boolean;
    capabilities: { add?: string[] };
  };
  volumeMounts: { name: string; mountPath: string; readOnly?: boolean }[];
}

export interface Volume {
  name: string;
  secret?: { secretName: string };
  hostPath?: { path: string };
  persistentVolumeClaim?: { claimName: string };
}

export interface PodSpec {
  containers: Container[];
  initContainers?: Container[];
  volumes: Volume[];
  securityContext: { runAsUser: number; runAsGroup: number; fsGroup?: number };
  enableServiceLinks?: boolean;
  terminationGracePeriodSeconds?: number;
  affinity?: object;
}

export interface Resource<Spec = unknown> {
  kind: string;
  metadata: { name: string; namespace?: string; labels?: Labels };
  spec: Spec;
  data?: Labels;
}

export type Workload = Resource<{
  replicas: number;
  serviceName?: string;
  template: { metadata: { labels: Labels }; spec: PodSpec };
  volumeClaimTemplates?: Resource<{ resources: { requests: Labels } }>[];
}>;

export const DEPLOY = join(ROOT, 'deploy');
export const NAME_LABEL = 'app.kubernetes.io/name';

let bin: string | undefined;
/** A command of the `deploy` list in scripts/python-requirements.js. */
export const tool = (name: string) => join((bin ??= dirname(python('deploy').command)), name);

export function kustomize(dir: string): Resource[] {
  const text = execFileSync(tool('kubectl'), ['kustomize', dir], { encoding: 'utf8' });
  return parseAllDocuments(text).map((document) => document.toJS() as Resource);
}

/** Renders what an operator would write. Paths start from deploy/kubernetes. */
export function render(resources: string[], components: string[], patches: object[] = []) {
  const dir = mkdtempSync(join(tmpdir(), 'torte-test-'));
  const from = (path: string) => relative(dir, join(DEPLOY, 'kubernetes', path));
  const kustomization = {
    resources: resources.map(from),
    components: components.map(from),
    patches: patches.map((patch) => ({ patch: JSON.stringify(patch) })),
  };
  try {
    writeFileSync(join(dir, 'kustomization.yaml'), JSON.stringify(kustomization));
    return kustomize(dir);
  } finally {
    rmSync(dir, { recursive: true });
  }
}

export const ofKind = <Spec>(all: Resource[], ...kinds: string[]) =>
  all.filter(({ kind }) => kinds.includes(kind)) as Resource<Spec>[];

export const workloadsOf = (all: Resource[]): Workload[] =>
  ofKind(all, 'StatefulSet', 'Deployment');

export const variable = ({ env }: Container, name: string) =>
  env?.find((each) => each.name === name)?.value;

/** Kubernetes reads a suffix without the i as a power of ten, which no size here means. */
export function quantityBytes(quantity: string): number {
  expect(quantity).toMatch(/^\d+[MGT]i$/);
  return parseSize(quantity);
}
