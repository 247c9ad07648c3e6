// The system packages that building and testing need. Each is looked for by what it provides, so a
// machine that has the tool from elsewhere needs no Debian package.
const { spawnSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const path = require('node:path');
const { unpackPromtool } = require('./promtool');
const { run, runQuietly, say } = require('./run');

const inAny = (dirs, name) => dirs.some((dir) => existsSync(path.join(dir, name)));
const command =
  (...names) =>
  () =>
    names.some((name) => inAny((process.env.PATH ?? '').split(path.delimiter), name));
const header = (name) => () => inAny(['/usr/include', '/usr/local/include'], name);

function hasLibFuzzer() {
  const { stderr } = spawnSync('clang++', ['-fsanitize=fuzzer', '-###', '-x', 'c++', '/dev/null'], {
    encoding: 'utf8',
  });
  const library = /[^"]*libclang_rt\.fuzzer[^"]*/.exec(stderr ?? '');
  return library !== null && existsSync(library[0]);
}

const IS_PRESENT = {
  bsdutils: command('script'),
  bubblewrap: command('bwrap'),
  'ceph-mon': command('ceph-mon'),
  'ceph-osd': command('ceph-osd'),
  chromium: command('chromium'),
  clang: command('clang++'),
  'clang-format': command('clang-format'),
  cmake: command('cmake'),
  curl: command('curl'),
  'etcd-server': command('etcd'),
  'g++': command('g++', 'clang++'),
  'g++-aarch64-linux-gnu': command('aarch64-linux-gnu-g++'),
  git: command('git'),
  iproute2: command('ip'),
  'libclang-rt-dev': hasLibFuzzer,
  'libgtest-dev': header('gtest/gtest.h'),
  'libibverbs-dev': header('infiniband/verbs.h'),
  make: command('make', 'ninja'),
  mount: command('mount'),
  openssl: command('openssl'),
  prometheus: command('promtool'),
  'qemu-system-x86': command('qemu-system-x86_64'),
  'python3-pip': command('pip3'),
  'python3-venv': () => run('python3', ['-c', 'import ensurepip, venv'], { stdio: 'ignore' }),
  'qemu-user': command('qemu-aarch64'),
  'redis-server': command('redis-server'),
  radosgw: command('radosgw'),
  tini: command('tini'),
};

const BUILD_PACKAGES = ['cmake', 'g++', 'make'];
/** The engine builds without it, but then lacks the rdma transport. */
const RDMA_PACKAGE = 'libibverbs-dev';

const missing = (packages) => [...new Set(packages)].filter((name) => !IS_PRESENT[name]());
const installLine = (packages) => `sudo apt-get install ${packages.join(' ')}`;

/** Installs what is missing, if that takes no password. Returns what is still missing. */
function installWherePermitted(packages) {
  if (!command('apt-get')()) return missing(packages);
  install(missing(packages).filter((name) => name !== 'prometheus'));
  if (missing(packages).includes('prometheus')) unpackPromtool();
  return missing(packages);
}

function install(wanted) {
  if (wanted.length === 0) return;
  const isRoot = process.getuid() === 0;
  if (!isRoot && !(command('sudo')() && run('sudo', ['-n', 'true'], { stdio: 'ignore' }))) return;
  say(`installing Debian packages: ${wanted.join(' ')}`);
  const [program, ...prefix] = [
    ...(isRoot ? [] : ['sudo', '-n']),
    ...['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=120'],
  ];
  const aptGet = (names) =>
    runQuietly(program, [...prefix, 'install', '-y', '--no-install-recommends', ...names]);
  runQuietly(program, [...prefix, 'update']);
  // One package that this release lacks must not cost the others.
  if (!aptGet(wanted) && wanted.length > 1) wanted.forEach((name) => aptGet([name]));
}

module.exports = { BUILD_PACKAGES, RDMA_PACKAGE, installLine, installWherePermitted, missing };
