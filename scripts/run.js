// Runs the tools that the other scripts need. These scripts start before anything is installed, so
// they use Node alone. All that they and their tools say goes to stderr.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { homedir, tmpdir } = require('node:os');
const path = require('node:path');

const ROOT = path.join(__dirname, '..');
/** What is downloaded once and shared by every checkout. */
const CACHE = path.join(process.env.XDG_CACHE_HOME || path.join(homedir(), '.cache'), 'torte');
/** No dependency needs its install script, and ours would build before the compilers are there. */
const NPM_FLAGS = ['--ignore-scripts', '--no-audit', '--no-fund'];

const say = (text) => console.error(`torte: ${text}`);

function fail(text) {
  say(text);
  process.exit(1);
}

/** Returns whether it succeeded. */
function run(command, args, options = {}) {
  const result = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2], ...options });
  if (result.error) say(`cannot run ${command}: ${result.error.message}`);
  return result.status === 0;
}

/** As `run`, but what the command prints is shown only if it fails. */
function runQuietly(command, args, options = {}) {
  // One file keeps stdout and stderr in order. Without a name, it cannot be left behind.
  const dir = fs.mkdtempSync(path.join(tmpdir(), 'torte-output-'));
  const [writer, reader] = ['w', 'r'].map((mode) => fs.openSync(path.join(dir, 'output'), mode));
  fs.rmSync(dir, { recursive: true });
  const succeeded = run(command, args, { ...options, stdio: ['ignore', writer, writer] });
  // Node's own writes to a pipe are queued, and `fail` would drop what the pipe had no room for.
  if (!succeeded) run('cat', [], { stdio: [reader, 2, 2] });
  [writer, reader].forEach((fd) => fs.closeSync(fd));
  return succeeded;
}

/** A package's command, wherever npm has put it. */
function tool(name) {
  const places = module.paths.map((modules) => path.join(modules, '.bin', name));
  return places.find(fs.existsSync) ?? fail(`${name} is not installed: run "npm install"`);
}

module.exports = { CACHE, NPM_FLAGS, ROOT, fail, run, runQuietly, say, tool };
