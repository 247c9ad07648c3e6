import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GiB, parseSize } from '../../../packages/runtime/sizes';
import { ROOT } from '../../testing';
import { IMAGE } from './testing/container';
import { DEPLOY, kustomize, NAME_LABEL, ofKind, quantityBytes } from './testing/manifests';
import { render, tool, variable, workloadsOf } from './testing/manifests';
import type { Resource } from './testing/manifests';
import { allows, selects, type Endpoint } from './testing/network-policy';

const KUBERNETES = join(DEPLOY, 'kubernetes');
const OVERLAYS = fs.readdirSync(join(KUBERNETES, 'overlays')).map((name) => `overlays/${name}`);
const COMPONENTS = ['rdma', 'shm', 'tls'];
const MIXES = ['backing-volume', 'no-backing'];

const dir = fs.mkdtempSync(join(tmpdir(), 'torte-test-'));
const makeSecrets = (name: string) =>
  spawnSync(join(DEPLOY, 'make-secrets'), [join(dir, name)], { encoding: 'utf8' });
const rendered: Record<string, Resource[]> = {};

beforeAll(() => {
  for (const path of ['base', ...OVERLAYS]) rendered[path] = kustomize(join(KUBERNETES, path));
  const sides = COMPONENTS.flatMap((name) => [`components/${name}`, `clients/${name}`]);
  for (const name of MIXES) {
    rendered[name] = render(['base', 'clients/base'], [...sides, `components/${name}`]);
  }
  expect(makeSecrets('secrets').status).toBe(0);
});
afterAll(() => fs.rmSync(dir, { recursive: true }));

function validate(resources: Resource[], version: string) {
  const texts = new Set(resources.map((resource) => JSON.stringify(resource)));
  const { status, stdout } = spawnSync(
    tool('kubernetes-validate'),
    ['--strict', '-k', version, '-'],
    {
      input: [...texts].join('\n---\n'),
      encoding: 'utf8',
    },
  );
  // A kind that has no schema is only a warning, so the passes are counted.
  return {
    status,
    stdout,
    unproven: texts.size - (stdout.match(/^INFO .* passed/gm)?.length ?? 0),
  };
}

describe('strict validation', () => {
  test.each(['1.29', '1.37'])('passes everything against Kubernetes %s', (version) => {
    const all = [...Object.values(rendered).flat(), ...kustomize(join(dir, 'secrets'))];
    const { stdout, ...result } = validate(all, version);
    expect(stdout).not.toMatch(/^(ERROR|WARN)/m);
    expect(result).toEqual({ status: 0, unproven: 0 });
  });

  test('fails a misspelt field and a wrong type', () => {
    const text = JSON.stringify(workloadsOf(rendered.base)[0]);
    const broken = [text.replace('readinessProbe', 'readyProbe'), text.replace('6379', '"6379"')];
    const result = validate(
      broken.map((each) => JSON.parse(each) as Resource),
      '1.37',
    );
    expect(result).toMatchObject({ status: 1, unproven: 2 });
    expect(result.stdout).toContain('readyProbe');
  });

  test('passes the Compose file, and fails it with a misspelt key', () => {
    const check = (file: string) =>
      spawnSync(tool('check-jsonschema'), ['--builtin-schema', 'vendor.compose-spec', file]).status;
    const [good, bad] = [join(DEPLOY, 'compose.yaml'), join(dir, 'compose.yaml')];
    fs.writeFileSync(bad, fs.readFileSync(good, 'utf8').replace('mem_limit', 'memory_limit'));
    expect([check(good), check(bad)]).toEqual([0, 1]);
  });
});

describe.each(['base', ...OVERLAYS, ...MIXES])('%s', (name) => {
  const workloads = () => workloadsOf(rendered[name]);

  test("covers a provider's memory, disk and drain", () => {
    const { spec } = workloads().find(({ metadata }) => metadata.name === 'torte-provider')!;
    const { containers, terminationGracePeriodSeconds } = spec.template.spec;
    const setting = (key: string) => variable(containers[0], `TORTE_${key}`)!;
    const { limits, requests } = containers[0].resources;
    expect(quantityBytes(limits.memory)).toBeGreaterThanOrEqual(parseSize(setting('MEMORY')) + GiB);
    expect(requests.memory).toBe(limits.memory);
    const claimBytes = quantityBytes(spec.volumeClaimTemplates![0].spec.resources.requests.storage);
    expect(parseSize(setting('DISK').split(':')[1])).toBeLessThanOrEqual(0.9 * claimBytes);
    const drainS = 60 * Number(/^(\d+)m$/.exec(setting('DRAIN_TIMEOUT'))![1]);
    expect(terminationGracePeriodSeconds).toBeGreaterThanOrEqual(drainS + 10);
  });

  test('probes and confines every server', () => {
    for (const { spec } of workloads().map((workload) => workload.spec.template)) {
      expect(spec.securityContext).toMatchObject({
        runAsNonRoot: true,
        runAsUser: IMAGE.uid,
        seccompProfile: { type: 'RuntimeDefault' },
      });
      expect(spec.containers).toMatchObject([
        {
          startupProbe: {},
          livenessProbe: {},
          readinessProbe: {},
          resources: { limits: { memory: expect.any(String) } },
        },
      ]);
      expect(spec.containers[0].securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ['ALL'] },
      });
    }
  });

  test('spreads each StatefulSet, budgets it, and names its pods before they are ready', () => {
    for (const { kind, spec } of workloads()) {
      if (kind !== 'StatefulSet') continue;
      const { labels } = spec.template.metadata;
      expect(spec.template.spec.affinity).toMatchObject({
        podAntiAffinity: {
          requiredDuringSchedulingIgnoredDuringExecution: [
            { labelSelector: { matchLabels: labels } },
          ],
        },
      });
      const budgets = ofKind<{ selector: object }>(rendered[name], 'PodDisruptionBudget');
      expect(budgets.filter((budget) => selects(budget.spec.selector, labels))).toMatchObject([
        { spec: { maxUnavailable: 1 } },
      ]);
      const services = ofKind(rendered[name], 'Service');
      expect(services.find(({ metadata }) => metadata.name === spec.serviceName)).toMatchObject({
        spec: { clusterIP: 'None', publishNotReadyAddresses: true, selector: labels },
      });
    }
  });

  test('holds no Secret, and mounts only those that make-secrets makes', () => {
    expect(ofKind(rendered[name], 'Secret')).toEqual([]);
    const mounted = workloads().flatMap(({ spec }) =>
      spec.template.spec.volumes.flatMap(({ secret }) => secret?.secretName ?? []),
    );
    const made = fs.readdirSync(join(dir, 'secrets')).map((each) => `torte-${each}`);
    expect(made).toEqual(expect.arrayContaining(mounted));
  });
});

test("names the image by the package's version", () => {
  const { version } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const text = JSON.stringify(rendered) + fs.readFileSync(join(DEPLOY, 'compose.yaml'), 'utf8');
  expect(new Set([IMAGE.name, ...text.match(/\btorte:\d+\.[\w.-]+/g)!])).toEqual(
    new Set([`torte:${version}`]),
  );
});

test('the network policy opens each port to those who need it, and to nobody else', () => {
  const servers = workloadsOf(rendered.base).map(({ spec }) => ({
    namespace: 'torte',
    labels: spec.template.metadata.labels,
    ports: spec.template.spec.containers[0].ports!,
  }));
  const callers: Record<string, Endpoint> = {
    ...Object.fromEntries(servers.map((each) => [each.labels[NAME_LABEL].slice(6), each])),
    client: { namespace: 'app', labels: { 'torte/client': 'true' } },
    prometheus: { namespace: 'monitoring', labels: {} },
    neighbour: { namespace: 'torte', labels: {} },
    namesake: { namespace: 'app', labels: { [NAME_LABEL]: 'torte-master' } },
  };
  const admitted = servers.flatMap((server) =>
    server.ports.map(({ name, containerPort }) => [
      `${server.labels[NAME_LABEL]} ${name}`,
      Object.keys(callers).filter((who) =>
        allows(rendered.base, callers[who], server, containerPort),
      ),
    ]),
  );
  expect(Object.fromEntries(admitted)).toEqual({
    'torte-etcd client': ['master'],
    'torte-etcd peer': ['etcd'],
    'torte-etcd metrics': ['prometheus'],
    'torte-master grpc': ['master', 'provider', 'client'],
    'torte-master http': ['prometheus'],
    'torte-provider grpc': ['master'],
    'torte-provider data': ['provider', 'client'],
    'torte-provider http': ['prometheus'],
    'torte-redis redis': ['master', 'provider'],
  });
});

describe('make-secrets', () => {
  const read = (path: string) => fs.readFileSync(join(dir, path), 'utf8');

  test('makes new secrets that only their owner can reach, and renews only what is removed', () => {
    makeSecrets('a b');
    expect(fs.statSync(join(dir, 'a b')).mode & 0o777).toBe(0o700);
    const [admin, client] = [read('a b/admin/token'), read('a b/client/token')];
    expect(admin).not.toBe(read('secrets/admin/token'));
    fs.rmSync(join(dir, 'a b/client/token'));
    fs.rmSync(join(dir, 'a b/tls/tls.key'));
    expect(makeSecrets('a b').status).toBe(0);
    expect(read('a b/admin/token')).toBe(admin);
    expect(read('a b/master/tokens').match(/^client .*\n/gm)).toEqual([
      `client ${read('a b/client/token')}`,
      `client ${client}`,
    ]);
    const openssl = (line: string) =>
      execFileSync('openssl', line.split(' '), { cwd: join(dir, 'a b/tls') });
    expect(openssl('x509 -in tls.crt -noout -pubkey')).toEqual(openssl('pkey -in tls.key -pubout'));
  });

  test('refuses a directory that holds something else', () => {
    expect(makeSecrets('.')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/other files/),
    });
  });
});
