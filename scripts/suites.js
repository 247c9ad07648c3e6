// The test suites that need more than a build, or that are slow. `npm test` runs those marked
// `quick`, and every jest test that is not named here. `npm run test:all` also runs the rest.
// A quick suite needs no root, no large download and no package that starts a service.
//
// A suite has a `script` that prints GoogleTest's summary, arguments for `pytest`, jest `tests`, or
// several, which run in that order. `packages` are the Debian packages that it needs
// (debian-packages.js), and `python` names the environment that is made for it first
// (python-requirements.js). One that `needsRoot` is skipped for other users.
module.exports = [
  {
    name: 'native, under the sanitizers',
    packages: ['libgtest-dev'],
    script: 'scripts/native-test',
    tests: ['test/faults/use-after-free.test.ts'],
  },
  {
    name: 'native parsers, under libFuzzer',
    packages: ['clang', 'libclang-rt-dev', 'libibverbs-dev'],
    script: 'scripts/fuzz',
  },
  {
    name: 'native, on arm64',
    packages: ['libgtest-dev', 'g++-aarch64-linux-gnu', 'qemu-user'],
    script: 'scripts/native-test-arm64',
  },
  {
    name: 'RDMA and NVMe-oF, in a guest',
    packages: ['libgtest-dev', 'libibverbs-dev', 'python3-pip', 'python3-venv', 'qemu-system-x86'],
    script: 'scripts/guest-test',
  },
  {
    name: 'GPU memory, on a stand-in driver',
    packages: ['python3-pip'],
    tests: ['test/client/gpu.test.ts'],
  },
  {
    name: 'the Python client',
    quick: true,
    packages: ['python3-venv', 'python3-pip', 'openssl'],
    python: 'tests',
    pytest: ['packages/python/tests', '--ignore=packages/python/tests/backends'],
    tests: ['objects', 'tasks', 'tiers', 'faults', 'security'].map(
      (name) => `test/client/scenarios/${name}.test.ts`,
    ),
  },
  {
    name: 'broken paths, under both clients',
    packages: ['python3-venv'],
    python: 'tests',
    tests: ['test/client/scenarios/paths.test.ts'],
  },
  {
    name: 'failover of both clients, on etcd',
    packages: ['python3-venv', 'etcd-server'],
    tests: ['test/client/scenarios/failover.test.ts'],
  },
  {
    name: 'the Python package, installed by pip',
    packages: ['python3-venv', 'git'],
    python: 'auditwheel',
    tests: ['test/product/python-install.test.ts'],
  },
  {
    name: 'the npm package, installed by npm',
    packages: ['git'],
    tests: ['test/product/npm-install.test.ts'],
  },
  {
    name: 'the examples',
    packages: ['python3-venv'],
    python: 'tests',
    tests: ['test/product/examples.test.ts'],
  },
  {
    name: "the manual's snippets",
    packages: ['iproute2', 'python3-venv'],
    python: 'tests',
    needsRoot: true,
    tests: ['test/product/manual.test.ts'],
  },
  {
    name: 'the back ends for SGLang and LMCache',
    packages: ['python3-venv', 'python3-pip'],
    python: 'backends',
    pytest: ['packages/python/tests/backends'],
  },
  {
    name: 'metrics, under promtool and from both clients',
    packages: ['prometheus', 'python3-venv'],
    python: 'tests',
    tests: ['test/monitoring/metrics.test.ts'],
  },
  {
    name: 'the HTTP port',
    quick: true,
    packages: ['openssl'],
    tests: ['test/monitoring/http.test.ts'],
  },
  {
    name: 'health and metrics through a failover',
    packages: ['etcd-server'],
    tests: ['test/monitoring/failover.test.ts'],
  },
  {
    name: 'tokens and TLS',
    quick: true,
    packages: ['openssl'],
    tests: ['packages/protocol/auth/access.test.ts', 'test/security/revocation.test.ts'],
  },
  {
    name: 'tokens and TLS through a failover',
    packages: ['openssl', 'etcd-server'],
    tests: ['test/security/failover.test.ts'],
  },
  {
    name: 'listeners off loopback',
    packages: ['openssl', 'iproute2'],
    needsRoot: true,
    tests: ['test/security/listeners.test.ts'],
  },
  {
    name: 'network partitions',
    packages: ['iproute2'],
    needsRoot: true,
    tests: ['test/faults/partition.test.ts'],
  },
  {
    name: 'failover, on etcd',
    packages: ['etcd-server'],
    tests: ['test/faults/etcd-failover.test.ts', 'test/faults/etcd-journal.test.ts'],
  },
  {
    name: 'an etcd of three that loses a member or meets its quota',
    packages: ['etcd-server'],
    tests: ['test/faults/etcd-members.test.ts'],
  },
  {
    name: 'backing store, on S3',
    packages: ['ceph-mon', 'ceph-osd', 'radosgw'],
    tests: ['test/storage/backing-s3.test.ts'],
  },
  {
    name: 'TLS and logins, on etcd and Redis',
    packages: ['etcd-server', 'redis-server', 'openssl'],
    tests: ['test/security/etcd-login.test.ts', 'test/security/redis-login.test.ts'],
  },
  {
    name: 'the flush queue, on Redis',
    packages: ['redis-server'],
    tests: ['test/storage/flush-queue.test.ts', 'test/storage/flush-waiting.test.ts'],
  },
  {
    name: 'Redis through failovers, in cluster mode and behind Sentinels',
    packages: ['redis-server', 'openssl'],
    tests: ['test/faults/redis-failover.test.ts'],
  },
  {
    name: 'flushing and loading, on S3 and Redis',
    packages: ['ceph-mon', 'ceph-osd', 'radosgw', 'redis-server'],
    tests: [
      'test/storage/backing-paths-s3.test.ts',
      'test/storage/flush.test.ts',
      'test/storage/flush-ordering.test.ts',
      'test/storage/flush-outages.test.ts',
      'test/storage/load.test.ts',
      'test/storage/load-cold-start.test.ts',
    ],
  },
  {
    name: 'chaos',
    packages: ['iproute2', 'etcd-server', 'redis-server', 'ceph-mon', 'ceph-osd', 'radosgw'],
    needsRoot: true,
    tests: ['test/chaos/chaos.test.ts'],
  },
  {
    name: "the Master's disk, full",
    packages: ['mount'],
    needsRoot: true,
    tests: ['test/faults/master-restart-full-disk.test.ts'],
  },
  {
    name: 'the dashboard, in Chromium',
    packages: ['chromium', 'etcd-server'],
    tests: ['test/monitoring/dashboard/dashboard.test.ts'],
  },
  {
    name: 'the manifests, alerts and Grafana dashboard',
    packages: ['python3-venv', 'openssl', 'prometheus'],
    python: 'deploy',
    tests: ['test/product/deploy/manifests.test.ts', 'test/product/deploy/monitoring.test.ts'],
  },
  {
    name: 'clusters started from the manifests and the Compose file',
    packages: [
      ...['python3-venv', 'openssl', 'etcd-server', 'redis-server'],
      ...['bubblewrap', 'curl', 'iproute2', 'tini'],
    ],
    python: 'deploy',
    needsRoot: true,
    tests: ['test/product/deploy/kubernetes.test.ts', 'test/product/deploy/compose.test.ts'],
  },
  {
    name: 'command line, at a terminal',
    quick: true,
    packages: ['bsdutils'],
    tests: ['test/cli/terminal.test.ts'],
  },
  {
    name: 'the longer faults: lost providers, restarts, stalled readers and leaks',
    packages: [],
    tests: [
      'test/faults/abandoned-write.test.ts',
      'test/faults/atomic-put.test.ts',
      'test/faults/master-restart.test.ts',
      'test/faults/paths.test.ts',
      'test/faults/provider-loss.test.ts',
      'test/faults/provider-restart-shm.test.ts',
      'test/faults/resources.test.ts',
      'test/faults/scale-down.test.ts',
      'test/faults/stale-read.test.ts',
      'test/storage/backing-paths.test.ts',
    ],
  },
  {
    name: 'providers that join, leave and lend disks',
    packages: [],
    tests: ['test/client/membership.test.ts', 'test/storage/ssd-provider.test.ts'],
  },
  {
    name: 'clients that take too much',
    packages: [],
    tests: ['test/security/greedy-client.test.ts', 'test/security/grpc-limits.test.ts'],
  },
  {
    name: 'the commands, and torte bench',
    packages: [],
    tests: [
      'test/cli/client-commands.test.ts',
      'test/cli/replication.test.ts',
      'test/cli/servers.test.ts',
      'test/cli/bench.test.ts',
      'test/cli/bench-repair.test.ts',
      'test/cli/bench-trace.test.ts',
    ],
  },
  {
    name: 'simulated clusters',
    packages: [],
    tests: [
      'test/simulation/simulation.test.ts',
      'test/simulation/streams.test.ts',
      'test/simulation/withdrawal.test.ts',
    ],
  },
  {
    name: 'the simulator, with safeguards taken out',
    packages: [],
    tests: ['test/simulation/safeguards/command.test.ts'],
  },
  {
    name: 'npm start, in a fresh clone',
    packages: ['git', 'mount', 'libibverbs-dev'],
    needsRoot: true,
    tests: ['test/product/npm-start.test.ts'],
  },
  {
    name: 'a cluster on Node 24',
    packages: [],
    tests: ['test/product/node-24.test.ts'],
  },
  {
    name: "earlier releases' data, clients and providers",
    packages: [
      'git',
      'python3-venv',
      'etcd-server',
      'redis-server',
      'ceph-mon',
      'ceph-osd',
      'radosgw',
    ],
    tests: ['test/releases/stored-data.test.ts', 'test/releases/mixed-versions.test.ts'],
  },
];
