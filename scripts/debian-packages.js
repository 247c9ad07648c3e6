// The system packages that building and testing need. Each is looked for by what it provides, so a
// machine that has the tool from elsewhere needs no Debian package.
const { spawnSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const path = require('node:path');
const { run, say } = require('./run');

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
  'ceph-mon': command('ceph-mon'),
  'ceph-osd': command('ceph-osd'),
  chromium: command('chromium'),
  clang: command('clang++'),
  'clang-format': command('clang-format'),
  cmake: command('cmake'),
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
  'qemu-system-x86': command('qemu-system-x86_64'),
  'python3-pip': command('pip3'),
  'python3-venv': () => run('python3', ['-c', 'import ensurepip, venv'], { stdio: 'ignore' }),
  'qemu-user': command('qemu-aarch64'),
  'redis-server': command('redis-server'),
  radosgw: command('radosgw'),
};

const BUILD_PACKAGES = ['cmake', 'g++', 'make'];

const missing = (packages) => [...new Set(packages)].filter((name) => !IS_PRESENT[name]());
const installLine = (packages) => `sudo apt-get install ${packages.join(' ')}`;

/** Installs what is missing, if that takes no password. Returns what is still missing. */
function installWherePermitted(packages) {
  const wanted = missing(packages);
  if (wanted.length === 0 || !command('apt-get')()) return wanted;
  const isRoot = process.getuid() === 0;
  if (!isRoot && !(command('sudo')() && run('sudo', ['-n', 'true'], { stdio: 'ignore' }))) {
    return wanted;
  }
  say(`installing Debian packages: ${wanted.join(' ')}`);
  const [program, ...prefix] = [
    ...(isRoot ? [] : ['sudo', '-n']),
    ...['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=120'],
  ];
  const install = (names) =>
    run(program, [...prefix, 'install', '-y', '--no-install-recommends', ...names]);
  run(program, [...prefix, 'update']);
  // One package that this release lacks must not cost the others.
  if (!install(wanted) && wanted.length > 1) wanted.forEach((name) => install([name]));
  return missing(wanted);
}

module.exports = { BUILD_PACKAGES, installLine, installWherePermitted, missing };
