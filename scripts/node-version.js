// Another version of Node, from its npm package, kept in the user's cache. As a command, it takes
// the version and prints the program's path.
const path = require('node:path');
const { cached } = require('./cache');
const { CACHE, NPM_FLAGS, fail, runQuietly, say } = require('./run');

const PACKAGE = `node-linux-${process.arch}`;

function make(dir, version) {
  say(`installing Node ${version} in ${dir}`);
  return runQuietly('npm', ['install', `--prefix=${dir}`, ...NPM_FLAGS, `${PACKAGE}@${version}`]);
}

function main([version = '']) {
  if (!/^\d+\.\d+\.\d+$/.test(version)) fail(`"${version}" is not a version such as 24.0.0`);
  const dir = path.join(CACHE, `node-${version}-${process.arch}`);
  if (!cached(dir, module.filename, version)) fail(`Node ${version} was not installed`);
  console.log(path.join(dir, 'node_modules', PACKAGE, 'bin/node'));
}

if (require.main === module) main(process.argv.slice(2));

module.exports = { make };
