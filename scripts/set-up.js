// Takes a clone from any state to built, doing only what is still to do. By default it installs
// what a developer needs. With --minimal, as `npm start` runs it, only what building and running do.
//
//   node scripts/set-up.js [--minimal] [--werror]
const { existsSync, readFileSync } = require('node:fs');
const path = require('node:path');
const { build, lacksRdma } = require('./build');
const { BUILD_PACKAGES, RDMA_PACKAGE } = require('./debian-packages');
const { installLine, installWherePermitted } = require('./debian-packages');
const { NPM_FLAGS, ROOT, fail, runQuietly, say } = require('./run');

/** The one development package that the build needs. */
const COMPILER = 'typescript';

const readJson = (...names) => JSON.parse(readFileSync(path.join(ROOT, ...names), 'utf8'));

function isInstalled(devTools) {
  const wanted = Object.entries(readJson('package-lock.json').packages).filter(
    ([dir, { dev, devOptional, optional }]) =>
      dir !== '' &&
      !optional &&
      (devTools || !(dev || devOptional) || dir === `node_modules/${COMPILER}`),
  );
  try {
    return wanted.every(([dir, { version }]) => readJson(dir, 'package.json').version === version);
  } catch {
    return false;
  }
}

function installNpmPackages(devTools) {
  if (isInstalled(devTools)) return;
  say('installing npm packages');
  const compiler = `${COMPILER}@${readJson('package.json').devDependencies[COMPILER]}`;
  // Leaving the tools out would also remove those that a developer already has.
  const args =
    devTools || existsSync(path.join(ROOT, 'node_modules/jest'))
      ? ['ci', '--include=dev']
      : // This follows the lockfile too, counts the compiler as a dependency, and records nothing.
        ['install', '--omit=dev', '--save-prod', '--no-save', compiler];
  if (!runQuietly('npm', [...args, ...NPM_FLAGS])) {
    fail(`"npm ${args[0]}" failed: see the errors above`);
  }
}

/** `devTools` are the npm packages that test and lint. `rdma` installs that transport's header. */
function setUp({ devTools, rdma, werror = false }) {
  if (process.platform !== 'linux') fail('Torte runs on Linux only');
  installNpmPackages(devTools);
  installWherePermitted([...BUILD_PACKAGES, ...(rdma ? [RDMA_PACKAGE] : [])]);
  build(undefined, { werror });
  if (lacksRdma()) {
    say(`built without RDMA. To add it, run "${installLine([RDMA_PACKAGE])}" and this again`);
  }
}

if (require.main === module) {
  const full = !process.argv.includes('--minimal');
  setUp({ devTools: full, rdma: full, werror: process.argv.includes('--werror') });
}

module.exports = { setUp };
