// A Python virtual environment of pinned packages, made once and kept in the user's cache. Any
// number of processes may ask for one at once. Requirements that follow `--no-deps` are installed
// last, without their dependencies.
//
// As a command, it takes requirements, or the name of a list in python-requirements.js, and prints
// the environment's bin directory.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { cached, invalidate } = require('./cache');
const REQUIREMENTS = require('./python-requirements');
const { CACHE, fail, run, say } = require('./run');

// Short, since the kernel limits the length of a script's #! line.
function directoryOf(requirements) {
  const first = /\w+/.exec(requirements[0])[0].slice(0, 20);
  const digest = createHash('sha256').update(requirements.join('\n')).digest('hex').slice(0, 12);
  return path.join(CACHE, `python-${first}-${digest}`);
}

function make(dir, ...requirements) {
  say(`installing ${requirements.join(' ')} in ${dir}`);
  if (!run('python3', ['-m', 'venv', dir])) {
    say('cannot make a virtual environment: sudo apt-get install python3-venv');
    return false;
  }
  const flags = ['--quiet', '--disable-pip-version-check', '--only-binary', ':all:'];
  const pip = (args) =>
    args.length === 0 || run(path.join(dir, 'bin/pip'), ['install', ...flags, ...args]);
  const at = requirements.includes('--no-deps') ? requirements.indexOf('--no-deps') : Infinity;
  return pip(requirements.slice(0, at)) && pip(requirements.slice(at));
}

/** Returns its bin directory, or undefined once it has said why there is none. */
function pythonEnvironment(requirements) {
  const dir = directoryOf(requirements);
  const bin = path.join(dir, 'bin');
  // This is a link to the system's interpreter, which an upgrade may have taken away.
  if (!fs.existsSync(path.join(bin, 'python'))) invalidate(dir);
  return cached(dir, module.filename, ...requirements) ? bin : undefined;
}

function main([first, ...rest]) {
  if (first === undefined) fail(`name requirements, or ${Object.keys(REQUIREMENTS).join(', ')}`);
  const named = Object.hasOwn(REQUIREMENTS, first) ? REQUIREMENTS[first] : [first];
  console.log(pythonEnvironment([...named, ...rest]) ?? fail('nothing was installed'));
}

if (require.main === module) main(process.argv.slice(2));

module.exports = { make, pythonEnvironment };
