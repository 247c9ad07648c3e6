// Runs the tools that the other scripts need. These scripts start before anything is installed, so
// they use Node alone. All that they and their tools say goes to stderr.
const { spawnSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { homedir } = require('node:os');
const path = require('node:path');

const ROOT = path.join(__dirname, '..');
/** What is downloaded once and shared by every checkout. */
const CACHE = path.join(process.env.XDG_CACHE_HOME || path.join(homedir(), '.cache'), 'torte');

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

/** A package's command, wherever npm has put it. */
function tool(name) {
  const places = module.paths.map((modules) => path.join(modules, '.bin', name));
  return places.find(existsSync) ?? fail(`${name} is not installed: run "npm install"`);
}

module.exports = { CACHE, ROOT, fail, run, say, tool };
