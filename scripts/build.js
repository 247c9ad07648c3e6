// Builds dist/ and build/Release/torte.node, skipping what was built from the same sources. In a
// checkout it also puts the engine into the Python package, which then runs from where it is.
//
//   node scripts/build.js [typescript] [native] [--werror]
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const { availableParallelism } = require('node:os');
const path = require('node:path');
const { BUILD_PACKAGES, RDMA_PACKAGE, installLine, missing } = require('./debian-packages');
const { ROOT, fail, run, runQuietly, say, tool } = require('./run');

const CLI = 'dist/packages/cli/main.js';
const PAGE = 'services/master/dashboard/page';
const PYTHON = 'packages/python';

const PARTS = {
  typescript: {
    sources: ['tsconfig.json', 'package-lock.json', 'packages', 'services', 'bench'],
    output: CLI,
    build() {
      // npm then treats the clone's own install as global too, and so gives it no compiler.
      if (isTemporaryClone() && process.env.npm_config_global === 'true') {
        fail('npm cannot build a git URL globally: run "npm pack URL", and install that tarball');
      }
      if (!run(tool('tsc'), []) || !buildPage()) return false;
      removeOrphans();
      fs.chmodSync(path.join(ROOT, CLI), 0o755);
      return true;
    },
  },
  native: {
    sources: ['CMakeLists.txt', 'package-lock.json', 'native', 'bench/raw_tcp.cc'],
    output: 'build/Release/torte.node',
    isOutdated: () => lacksRdma() && missing([RDMA_PACKAGE]).length === 0,
    build({ werror }) {
      requireBuildTools();
      const cmake = (...args) => runQuietly(tool('cmake-js'), [...args, '--log-level', 'warn']);
      // Not `compile`, which answers an error by deleting build/ and making the same error again.
      return (
        cmake('configure', `--CDTORTE_WERROR=${werror ? 'ON' : 'OFF'}`) &&
        cmake('build', '--parallel', String(availableParallelism()))
      );
    },
    finish() {
      if (!fs.existsSync(path.join(ROOT, PYTHON))) return;
      ['build/Release/libtorte.so', 'build/Release/_native.abi3.so'].forEach(copyIntoPythonPackage);
    },
  },
};

/** Whether CMake found no verbs header when it last looked. It looks again at each build. */
function lacksRdma() {
  const cache = path.join(ROOT, 'build/CMakeCache.txt');
  if (!fs.existsSync(cache)) return false;
  return /^TORTE_VERBS_INCLUDE:.*NOTFOUND$/m.test(fs.readFileSync(cache, 'utf8'));
}

function requireBuildTools() {
  // CMake takes the compiler from $CXX, whatever it is called.
  const absent = missing(BUILD_PACKAGES).filter((name) => name !== 'g++' || !process.env.CXX);
  if (absent.length === 0) return;
  const names = { cmake: 'CMake', 'g++': 'a C++20 compiler' };
  const tools = new Intl.ListFormat('en').format(absent.map((name) => names[name] ?? name));
  fail(`cannot compile the engine without ${tools}. On Debian or Ubuntu: ${installLine(absent)}`);
}

/** The dashboard's page runs in a browser, and so has a compiler configuration of its own. */
function buildPage() {
  if (!run(tool('tsc'), ['--project', PAGE])) return false;
  for (const name of fs.readdirSync(path.join(ROOT, PAGE))) {
    if (!/\.(html|css|svg)$/.test(name)) continue;
    fs.copyFileSync(path.join(ROOT, PAGE, name), path.join(ROOT, 'dist', PAGE, name));
  }
  return true;
}

/** tsc leaves behind what it made from a source that has since gone, and npm would pack that. */
function removeOrphans() {
  for (const name of fs.readdirSync(path.join(ROOT, 'dist'), { recursive: true })) {
    const source = name.replace(/\.(js|js\.map|d\.ts)$/, '.ts');
    if (source !== name && !fs.existsSync(path.join(ROOT, source))) {
      fs.rmSync(path.join(ROOT, 'dist', name), { force: true });
    }
  }
}

/**
 * To install from a git URL, npm installs a temporary clone, packs it, and installs that. It marks
 * the first install with this variable. An engine compiled there would be thrown away.
 */
const isTemporaryClone = () =>
  Boolean(process.env._PACOTE_NO_PREPARE_) && fs.existsSync(path.join(ROOT, 'packages'));

function copyIntoPythonPackage(name) {
  const bytes = fs.readFileSync(path.join(ROOT, name));
  const copy = path.join(ROOT, PYTHON, 'src/torte', path.basename(name));
  if (fs.existsSync(copy) && bytes.equals(fs.readFileSync(copy))) return;
  // Writing over a library would crash the processes that have it loaded.
  fs.writeFileSync(`${copy}.${process.pid}`, bytes);
  fs.renameSync(`${copy}.${process.pid}`, copy);
}

function digest(sources) {
  const hash = createHash('sha256');
  const add = (name) => {
    if (name === PYTHON) return;
    const file = path.join(ROOT, name);
    const stats = fs.statSync(file, { throwIfNoEntry: false });
    if (stats?.isDirectory()) {
      for (const entry of fs.readdirSync(file).sort()) add(path.join(name, entry));
    } else if (stats && !name.endsWith('.test.ts')) {
      hash.update(`${name}\0${stats.size}\0`).update(fs.readFileSync(file));
    }
  };
  sources.forEach(add);
  return hash.digest('hex');
}

function build(names = Object.keys(PARTS), options = {}) {
  for (const name of names) {
    const part = PARTS[name] ?? fail(`cannot build "${name}": choose typescript or native`);
    if (name === 'native' && isTemporaryClone()) continue;
    const output = path.join(ROOT, part.output);
    const stamp = `${output}.sources`;
    const sources = digest(part.sources);
    const built = fs.existsSync(output) && fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8');
    if (built !== sources || options.werror || part.isOutdated?.()) {
      say(`building the ${name} code`);
      fs.rmSync(stamp, { force: true });
      if (!part.build(options)) fail(`the ${name} build failed: see the errors above`);
      fs.writeFileSync(stamp, sources);
    }
    part.finish?.();
  }
}

if (require.main === module) {
  const args = process.argv.slice(2);
  const names = args.filter((arg) => arg !== '--werror');
  build(names.length > 0 ? names : undefined, { werror: args.includes('--werror') });
}

module.exports = { build, lacksRdma };
