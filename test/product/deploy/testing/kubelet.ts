// Runs rendered manifests as a kubelet would: their commands, variables, Secrets, volumes, users
// and probes. Every pod is a container (container.ts) on one node, and one hosts file stands for
// the cluster's DNS. It takes root.

import { execFile, execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Network, until, type Cluster, type Exit, type Host } from '../../../testing';
import { contain, IMAGE, outputOf, type Contained, type Sandbox } from './container';
import { DEPLOY, kustomize, ofKind, workloadsOf } from './manifests';
import type { Container, Labels, PodSpec, Probe, Resource, Volume } from './manifests';
import { selects, type Endpoint } from './network-policy';

type ServiceSpec = {
  clusterIP?: string;
  selector: Labels;
  ports: { name: string; port: number }[];
};

export interface Pod extends Endpoint {
  name: string;
  subdomain?: string;
  spec: PodSpec;
  host: Host;
  process?: Contained;
}

const NODE = 'node-1';
/** Long enough for everyone who is reconnecting to try the old address. */
const DNS_LAG_MS = 1000;
const DEFAULT_GRACE_S = 30;

export class Kubelet {
  readonly pods: Pod[] = [];
  readonly secretsDir: string;
  private readonly network: Network;
  private readonly node: Host;
  private readonly secrets: Resource[];

  constructor(
    private readonly cluster: Cluster,
    readonly resources: Resource[],
  ) {
    this.secretsDir = join(cluster.dir, 'secrets');
    execFileSync(join(DEPLOY, 'make-secrets'), [this.secretsDir], { stdio: 'pipe' });
    this.secrets = kustomize(this.secretsDir);
    this.network = new Network(cluster);
    this.node = this.network.addHost();
    const add = (pod: Omit<Pod, 'host'>) =>
      this.pods.push({ ...pod, host: this.network.addHost() });
    for (const { metadata, spec } of workloadsOf(resources)) {
      for (let ordinal = 0; ordinal < spec.replicas; ordinal++) {
        add({
          name: `${metadata.name}-${ordinal}`,
          namespace: metadata.namespace!,
          subdomain: spec.serviceName,
          labels: spec.template.metadata.labels,
          spec: spec.template.spec,
        });
      }
    }
    for (const { metadata, spec } of ofKind<PodSpec>(resources, 'Pod')) {
      add({ name: metadata.name, namespace: metadata.namespace!, labels: metadata.labels!, spec });
    }
    fs.writeFileSync(join(cluster.dir, 'hosts'), '');
  }

  /** Starts every pod at once, as a first `kubectl apply` does, and waits until all are ready. */
  async start(): Promise<void> {
    const [first] = this.named('torte-provider');
    await Promise.all([...this.pods.map((pod) => this.run(pod)), this.publishNamesAfter(first)]);
  }

  pod = (name: string): Pod => this.pods.find((pod) => pod.name === name)!;
  named = (prefix: string): Pod[] => this.pods.filter(({ name }) => name.startsWith(prefix));

  /** SIGTERM, and SIGKILL when the grace period is over. */
  async terminate({ process, spec }: Pod): Promise<Exit> {
    const graceMs = 1000 * (spec.terminationGracePeriodSeconds ?? DEFAULT_GRACE_S);
    const timer = setTimeout(() => void process!.kill(), graceMs).unref();
    return process!.stop('SIGTERM').finally(() => clearTimeout(timer));
  }

  /** A new pod of the same name and volumes, at another address. */
  async replace(pod: Pod): Promise<void> {
    pod.process = undefined;
    pod.host.unplug();
    // As on a routed network, nothing tells a caller that the old address is gone.
    for (const other of this.pods) if (other !== pod) other.host.cutFrom(pod.host);
    pod.host = this.network.addHost();
    await Promise.all([this.run(pod), this.publishNamesAfter(pod)]);
  }

  exec(pod: Pod, command: string[], input?: Uint8Array): Promise<Buffer> {
    const sandbox = this.sandbox(pod, pod.spec.containers[0]);
    return outputOf(contain(this.cluster, sandbox, command), input);
  }

  /** From the node, by the scheme and port of the pod's readiness probe. Rejects unless it is 2xx. */
  fetch(pod: Pod, path: string, token?: string): Promise<string> {
    const { httpGet } = pod.spec.containers[0].readinessProbe!;
    return this.get(pod, { ...httpGet!, path }, token);
  }

  /** The pod's open connections to other pods, as [pod, port]. */
  connectionsFrom({ host, spec }: Pod): [Pod, number][] {
    const [command, ...args] = [...host.prefix, 'ss', '-Htn', 'state', 'established'];
    const served = (spec.containers[0].ports ?? []).map((port) => port.containerPort);
    const text = execFileSync(command, args, { encoding: 'utf8' });
    return [...text.matchAll(/:(\d+) +([\d.]+):(\d+)/g)].flatMap(([, ownPort, ip, port]) => {
      const peer = this.pods.find((pod) => pod.host.ip === ip && pod.host !== host);
      return peer && !served.includes(Number(ownPort)) ? [[peer, Number(port)]] : [];
    });
  }

  private async run(pod: Pod): Promise<void> {
    const launch = (container: Container) => {
      const sandbox = this.sandbox(pod, container);
      const command = [...(container.command ?? IMAGE.entrypoint), ...(container.args ?? [])];
      const expanded = command.map((word) => expand(word, sandbox.env));
      return contain(this.cluster, sandbox, expanded);
    };
    for (const container of pod.spec.initContainers ?? []) await outputOf(launch(container));
    const [container] = pod.spec.containers;
    const child = (pod.process = launch(container));
    for (const probe of [
      container.startupProbe,
      container.livenessProbe,
      container.readinessProbe,
    ]) {
      if (probe) await until(() => child.exit ?? this.passes(pod, probe), 90_000);
    }
    if (child.exit) throw new Error(`${pod.name} ended before it was ready`);
  }

  private async passes(pod: Pod, { httpGet, tcpSocket }: Probe): Promise<boolean> {
    const attempt = httpGet
      ? this.get(pod, httpGet)
      : this.onNode('bash', '-c', `: </dev/tcp/${pod.host.ip}/${portOf(pod, tcpSocket!.port)}`);
    // Each attempt is a process, and ten pods are starting on the same cores.
    return attempt.then(
      () => true,
      () => delay(250, false),
    );
  }

  private get(pod: Pod, to: NonNullable<Probe['httpGet']>, token?: string): Promise<string> {
    const url = `${to.scheme ?? 'HTTP'}://${pod.host.ip}:${portOf(pod, to.port)}${to.path}`;
    const header = token ? ['--header', `Authorization: Bearer ${token}`] : [];
    // A kubelet does not verify certificates either.
    const flags = ['--silent', '--show-error', '--fail', '--insecure', '--max-time', '5'];
    return this.onNode('curl', ...flags, '--noproxy', '*', ...header, url);
  }

  private async onNode(...command: string[]): Promise<string> {
    const [file, ...args] = [...this.node.prefix, ...command];
    return (await promisify(execFile)(file, args, { timeout: 10_000 })).stdout;
  }

  private sandbox(pod: Pod, container: Container): Sandbox {
    const { runAsUser, runAsGroup, fsGroup } = pod.spec.securityContext;
    const mounts = container.volumeMounts.map(({ name, mountPath, readOnly }) => {
      const volume = pod.spec.volumes.find((each) => each.name === name) ?? { name };
      return { source: this.provision(pod, volume), target: mountPath, readOnly };
    });
    const hosts = { source: join(this.cluster.dir, 'hosts'), target: '/etc/hosts', readOnly: true };
    return {
      name: pod.name,
      host: pod.host,
      env: this.environment(pod, container),
      mounts: [hosts, ...mounts],
      uid: container.securityContext.runAsUser ?? runAsUser,
      gid: runAsGroup,
      groups: fsGroup ? [fsGroup] : [],
      capabilities: container.securityContext.capabilities.add,
    };
  }

  private environment(pod: Pod, { env = [], envFrom }: Container): Labels {
    if (envFrom) throw new Error(`${pod.name} needs a Secret that only an operator can make`);
    const fields: Labels = {
      'metadata.name': pod.name,
      'metadata.namespace': pod.namespace,
      'spec.nodeName': NODE,
      'status.podIP': pod.host.ip,
    };
    const values = pod.spec.enableServiceLinks === false ? {} : this.serviceLinks();
    for (const { name, value, valueFrom } of env) {
      values[name] = valueFrom ? fields[valueFrom.fieldRef.fieldPath] : expand(value!, values);
    }
    return values;
  }

  /** Also for headless Services, as if a user had put one with an address in front of each. */
  private serviceLinks(): Labels {
    const links: Labels = {};
    for (const { metadata, spec } of ofKind<ServiceSpec>(this.resources, 'Service')) {
      const [prefix, ip] = [metadata.name.toUpperCase().replaceAll('-', '_'), this.node.ip];
      links[`${prefix}_SERVICE_HOST`] = ip;
      links[`${prefix}_SERVICE_PORT`] = String(spec.ports[0].port);
      links[`${prefix}_PORT`] = `tcp://${ip}:${spec.ports[0].port}`;
      for (const { name, port } of spec.ports) {
        links[`${prefix}_SERVICE_PORT_${name.toUpperCase()}`] = String(port);
        const parts = { '': `tcp://${ip}:${port}`, _PROTO: 'tcp', _PORT: `${port}`, _ADDR: ip };
        for (const [end, value] of Object.entries(parts)) {
          links[`${prefix}_PORT_${port}_TCP${end}`] = value;
        }
      }
    }
    return links;
  }

  /** A volume with no source is one of a StatefulSet's claims. */
  private provision(pod: Pod, { name, secret, hostPath, persistentVolumeClaim }: Volume): string {
    const shared = secret?.secretName ?? hostPath?.path ?? persistentVolumeClaim?.claimName;
    const dir = join(this.cluster.dir, 'volumes', shared ?? `${name}-${pod.name}`);
    if (fs.existsSync(dir)) return dir;
    fs.mkdirSync(dir, { recursive: true });
    fs.chmodSync(dir, 0o755);
    const { fsGroup } = pod.spec.securityContext;
    if (secret) {
      const { data } = this.secrets.find(({ metadata }) => metadata.name === secret.secretName)!;
      for (const [key, value] of Object.entries(data!)) {
        fs.writeFileSync(join(dir, key), Buffer.from(value, 'base64'));
        fs.chmodSync(join(dir, key), 0o644);
      }
    } else if (!hostPath && fsGroup) {
      fs.mkdirSync(join(dir, 'lost+found'));
      fs.chownSync(dir, 0, fsGroup);
      fs.chmodSync(dir, 0o2775);
    }
    return dir;
  }

  /** DNS lags: until the pod has started, names are missing or lead to an address that is silent. */
  private async publishNamesAfter(started: Pod): Promise<void> {
    const { startupProbe } = started.spec.containers[0];
    await delay(DNS_LAG_MS);
    await until(() => started.process?.exit ?? this.passes(started, startupProbe!), 90_000);
    const lines = ['127.0.0.1 localhost'];
    for (const { metadata, spec } of ofKind<ServiceSpec>(this.resources, 'Service')) {
      for (const pod of this.pods.filter(({ labels }) =>
        selects({ matchLabels: spec.selector }, labels),
      )) {
        const hasOwnName = spec.clusterIP === 'None' && pod.subdomain === metadata.name;
        const name = hasOwnName ? `${pod.name}.${metadata.name}` : metadata.name;
        lines.push(`${pod.host.ip} ${name} ${name}.${pod.namespace}.svc`);
      }
    }
    fs.writeFileSync(join(this.cluster.dir, 'hosts'), `${lines.join('\n')}\n`);
  }
}

const expand = (text: string, values: Labels): string =>
  text.replace(/\$\((\w+)\)/g, (whole, name: string) => values[name] ?? whole);

const portOf = ({ spec }: Pod, name: string): number =>
  spec.containers[0].ports!.find((port) => port.name === name)!.containerPort;
