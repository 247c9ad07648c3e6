// An earlier release, built from git history with its own lockfile and its own build script, and
// kept in the user's cache. As a command, it takes a commit and prints that directory.
const fs = require('node:fs');
const path = require('node:path');
const { cached } = require('./cache');
const { CACHE, NPM_FLAGS, fail, run, runQuietly, say } = require('./run');

function make(dir, commit) {
  if (!run('git', ['cat-file', '-e', `${commit}^{commit}`], { stdio: 'ignore' })) {
    say(`git history lacks the release ${commit}: in a shallow clone, run "git fetch --unshallow"`);
    return false;
  }
  say(`building the release ${commit} in ${dir}`);
  const archive = path.join(dir, 'sources.tar');
  const there = (command, ...args) => runQuietly(command, args, { cwd: dir });
  const built =
    runQuietly('git', ['archive', `--output=${archive}`, commit]) &&
    there('tar', '-xf', archive) &&
    there('npm', 'ci', '--include=dev', ...NPM_FLAGS) &&
    there(process.execPath, 'scripts/build.js') &&
    there('npm', 'prune', '--omit=dev', ...NPM_FLAGS);
  fs.rmSync(archive, { force: true });
  return built;
}

function main([commit = '']) {
  if (!/^[0-9a-f]{7,40}$/.test(commit)) fail(`"${commit}" is not the hash of a commit`);
  const dir = path.join(CACHE, `release-${commit}`);
  if (!cached(dir, module.filename, commit)) fail(`the release ${commit} was not built`);
  console.log(dir);
}

if (require.main === module) main(process.argv.slice(2));

module.exports = { make };
