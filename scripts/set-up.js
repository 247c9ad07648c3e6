// Takes a clone from any state to built, doing only what is still to do.
const { readFileSync } = require('node:fs');
const path = require('node:path');
const { build } = require('./build');
const { BUILD_PACKAGES, installWherePermitted } = require('./debian-packages');
const { ROOT, fail, run, say } = require('./run');

const readJson = (...names) => JSON.parse(readFileSync(path.join(ROOT, ...names), 'utf8'));

function isInstalled() {
  const locked = Object.entries(readJson('package-lock.json').packages);
  try {
    return locked.every(
      ([dir, { version, optional }]) =>
        dir === '' || optional || readJson(dir, 'package.json').version === version,
    );
  } catch {
    return false;
  }
}

function setUp(buildOptions) {
  if (process.platform !== 'linux') fail('Torte runs on Linux only');
  if (!isInstalled()) {
    say('installing npm packages');
    // No dependency needs its install script, and ours would build before the compilers are there.
    const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
    if (!run('npm', ['ci', ...flags])) fail('"npm ci" failed: see the errors above');
  }
  // The engine builds without the verbs header, but then lacks the rdma transport.
  installWherePermitted([...BUILD_PACKAGES, 'libibverbs-dev']);
  build(undefined, buildOptions);
}

if (require.main === module) setUp({ werror: process.argv.includes('--werror') });

module.exports = { setUp };
