// A Python virtual environment of pinned packages, made once and kept in the user's cache.
// As a command, it takes the requirements and prints the environment's bin directory.
const fs = require('node:fs');
const { homedir } = require('node:os');
const path = require('node:path');
const { fail, run, say } = require('./run');

/** Returns its bin directory, or undefined once it has said why there is none. */
function pythonEnvironment(requirements) {
  const cache = process.env.XDG_CACHE_HOME || path.join(homedir(), '.cache');
  const dir = path.join(cache, 'torte', `python-${requirements.join('-').replaceAll('==', '-')}`);
  const bin = path.join(dir, 'bin');
  // An environment cannot be moved into place, so a file marks the ones that were finished.
  const finished = path.join(dir, 'finished');
  if (fs.existsSync(finished) && fs.existsSync(path.join(bin, 'python'))) return bin;

  say(`installing ${requirements.join(' ')} in ${dir}`);
  if (!run('python3', ['-m', 'venv', '--clear', dir])) {
    say('cannot make a virtual environment: sudo apt-get install python3-venv');
    return undefined;
  }
  const flags = ['--quiet', '--disable-pip-version-check', '--only-binary', ':all:'];
  if (!run(path.join(bin, 'pip'), ['install', ...flags, ...requirements])) return undefined;
  fs.writeFileSync(finished, '');
  return bin;
}

if (require.main === module) {
  console.log(pythonEnvironment(process.argv.slice(2)) ?? fail('nothing was installed'));
}

module.exports = { pythonEnvironment };
