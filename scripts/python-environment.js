// A Python virtual environment of pinned packages, made once and kept in the user's cache. Any
// number of processes may ask for one at once. Requirements that follow `--no-deps` are installed
// last, without their dependencies.
//
// As a command, it takes requirements, or the name of a list in python-requirements.js, and prints
// the environment's bin directory.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const REQUIREMENTS = require('./python-requirements');
const { CACHE, fail, run, say } = require('./run');

// An environment cannot be moved into place, so a file marks the ones that were finished.
const FINISHED = 'finished';

const isFinished = (dir) =>
  [FINISHED, 'bin/python'].every((name) => fs.existsSync(path.join(dir, name)));

// Short, since the kernel limits the length of a script's #! line.
function directoryOf(requirements) {
  const first = /\w+/.exec(requirements[0])[0].slice(0, 20);
  const digest = createHash('sha256').update(requirements.join('\n')).digest('hex').slice(0, 12);
  return path.join(CACHE, `python-${first}-${digest}`);
}

function install(dir, requirements) {
  say(`installing ${requirements.join(' ')} in ${dir}`);
  if (!run('python3', ['-m', 'venv', '--clear', dir])) {
    say('cannot make a virtual environment: sudo apt-get install python3-venv');
    return false;
  }
  const flags = ['--quiet', '--disable-pip-version-check', '--only-binary', ':all:'];
  const pip = (args) =>
    args.length === 0 || run(path.join(dir, 'bin/pip'), ['install', ...flags, ...args]);
  const at = requirements.includes('--no-deps') ? requirements.indexOf('--no-deps') : Infinity;
  if (!pip(requirements.slice(0, at)) || !pip(requirements.slice(at))) return false;
  fs.writeFileSync(path.join(dir, FINISHED), '');
  return true;
}

/** Returns its bin directory, or undefined once it has said why there is none. */
function pythonEnvironment(requirements) {
  const dir = directoryOf(requirements);
  if (!isFinished(dir)) {
    fs.mkdirSync(path.dirname(dir), { recursive: true });
    // Node cannot lock a file, and the kernel's lock is the kind that a killed process lets go of.
    const installer = [process.execPath, module.filename, '--locked', ...requirements];
    if (!run('flock', [`${dir}.lock`, ...installer])) return undefined;
  }
  return path.join(dir, 'bin');
}

function main([first, ...rest]) {
  if (first === undefined) fail(`name requirements, or ${Object.keys(REQUIREMENTS).join(', ')}`);
  if (first === '--locked') {
    const dir = directoryOf(rest);
    if (!isFinished(dir) && !install(dir, rest)) process.exitCode = 1;
    return;
  }
  const named = Object.hasOwn(REQUIREMENTS, first) ? REQUIREMENTS[first] : [first];
  console.log(pythonEnvironment([...named, ...rest]) ?? fail('nothing was installed'));
}

if (require.main === module) main(process.argv.slice(2));

module.exports = { pythonEnvironment };
