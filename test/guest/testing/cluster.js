// Servers for a test file in the guest, where loading Torte takes a process ten seconds. So the
// Master runs in the test's own process, and children are started before they are needed. The guest
// is ours alone, and with a known port nothing need wait for the Master to start.
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout: delay } = require('node:timers/promises');

const MASTER = '127.0.0.1:7410';
const CLI = require.resolve('../../../dist/packages/cli/main.js');
const QUIET = '--log-level=error';
const PATIENCE_MS = 90_000;
const cleanups = [];

function startMaster(...flags) {
  const { runProgram } = require('../../../dist/packages/cli/program');
  const dir = fs.mkdtempSync('/tmp/master-');
  const ended = runProgram(['master', `--listen=${MASTER}`, `--dir=${dir}`, QUIET, ...flags]);
  cleanups.push(() => process.kill(process.pid, 'SIGTERM') && ended);
}

/** The arguments for node. */
function providerArgs(name, ...flags) {
  const where = ['--listen=127.0.0.1:0', `--master=${MASTER}`];
  return [CLI, 'provider', `--name=${name}`, ...where, QUIET, ...flags];
}

/** `child.says(word)` checks the first word of its next line. */
function start(program, ...args) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  cleanups.unshift(() => child.kill('SIGKILL'));
  const lines = require('node:readline').createInterface(child.stdout)[Symbol.asyncIterator]();
  return Object.assign(child, {
    async says(word) {
      const silence = delay(PATIENCE_MS, { value: 'nothing' }, { ref: false });
      assert.equal((await Promise.race([lines.next(), silence])).value?.split(' ')[0], word);
    },
  });
}

async function kill(child) {
  child.kill('SIGKILL');
  await once(child, 'exit');
}

/** A provider in this process. */
async function lend(options) {
  const { startProvider } = require('../../../dist/services/bufprovider');
  const { Access } = require('../../../dist/packages/protocol/auth/access');
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const defaults = {
    master: MASTER,
    listen: '127.0.0.1:0',
    access: new Access(),
    memoryBytes: 0,
    log,
  };
  const provider = await startProvider({ ...defaults, ...options });
  cleanups.unshift(() => provider.close());
  return provider;
}

async function client(transports, options) {
  const { connect } = require('../../../dist/packages/client');
  const store = await connect({ master: MASTER, transports, timeoutMs: PATIENCE_MS, ...options });
  cleanups.unshift(() => store.close({ drainTimeoutMs: 0 }));
  return store;
}

async function until(condition, pauseMs = 100) {
  for (const since = Date.now(); Date.now() - since < PATIENCE_MS; await delay(pauseMs)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`never came true: ${condition}`);
}

async function stopAll() {
  for (const cleanup of cleanups.splice(0)) await cleanup();
}

module.exports = { MASTER, client, kill, lend, providerArgs, start, startMaster, stopAll, until };
