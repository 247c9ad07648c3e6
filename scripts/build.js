// Builds dist/ and build/Release/torte.node, skipping what was built from the same sources. In a
// checkout it also puts the engine into the Python package, which then runs from where it is.
//
//   node scripts/build.js [typescript] [native] [--werror]
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const { availableParallelism } = require('node:os');
const path = require('node:path');
const { BUILD_PACKAGES, installLine, missing } = require('./debian-packages');
const { ROOT, fail, run, say, tool } = require('./run');

const CLI = 'dist/packages/cli/main.js';
const PYTHON = 'packages/python';

const PARTS = {
  typescript: {
    sources: ['tsconfig.json', 'package-lock.json', 'packages', 'services', 'bench'],
    output: CLI,
    build() {
      if (!run(tool('tsc'), [])) return false;
      fs.chmodSync(path.join(ROOT, CLI), 0o755);
      return true;
    },
  },
  native: {
    sources: ['CMakeLists.txt', 'package-lock.json', 'native', 'bench/raw_tcp.cc'],
    output: 'build/Release/torte.node',
    build({ werror }) {
      const absent = missing(BUILD_PACKAGES);
      if (absent.length > 0)
        fail(`the engine needs CMake and a C++20 compiler: ${installLine(absent)}`);
      const cmake = (...args) => run(tool('cmake-js'), [...args, '--log-level', 'warn']);
      // Not `compile`, which answers an error by deleting build/ and making the same error again.
      return (
        cmake('configure', `--CDTORTE_WERROR=${werror ? 'ON' : 'OFF'}`) &&
        cmake('build', '--parallel', String(availableParallelism()))
      );
    },
    finish() {
      if (!fs.existsSync(path.join(ROOT, PYTHON))) return;
      ['build/Release/libtorte.so', 'native/c_abi/torte.h'].forEach(copyIntoPythonPackage);
    },
  },
};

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
    const output = path.join(ROOT, part.output);
    const stamp = `${output}.sources`;
    const sources = digest(part.sources);
    const built = fs.existsSync(output) && fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8');
    if (built !== sources || options.werror) {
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

module.exports = { build };
