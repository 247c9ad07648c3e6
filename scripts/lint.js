// `npm run lint`: runs every check, even after one fails. With --fix, formats instead.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { installLine, installWherePermitted } = require('./debian-packages');
const { generateNativeProtocol } = require('./generate-native-protocol');
const { generateProtocol } = require('./generate-protocol');
const { pythonEnvironment } = require('./python-environment');
const REQUIREMENTS = require('./python-requirements');
const { ROOT, fail, run, say, tool } = require('./run');

const GENERATED = 'packages/protocol/gen';

const nativeSources = ['native', 'bench', 'examples']
  .flatMap((dir) =>
    fs.readdirSync(path.join(ROOT, dir), { recursive: true }).map((name) => path.join(dir, name)),
  )
  .filter((name) => /\.(c|cc|h)$/.test(name));

// ruff.toml and mypy.ini say which files.
function runPythonTool(name, args) {
  const bin = pythonEnvironment(REQUIREMENTS.lint);
  return bin !== undefined && run(path.join(bin, name), args);
}

function isFresh(committed, generate) {
  const dir = fs.mkdtempSync(path.join(tmpdir(), 'torte-lint-'));
  try {
    const fresh = generate(dir) && run('diff', ['-ru', committed, path.join(dir, committed)]);
    if (!fresh) say(`${committed} is out of date: run "npm run generate"`);
    return fresh;
  } finally {
    fs.rmSync(dir, { recursive: true });
  }
}

function writeSettingsPage(dir) {
  const page = execFileSync(process.execPath, [`${ROOT}/dist/packages/cli/settings/page.js`]);
  fs.mkdirSync(path.join(dir, 'docs'));
  fs.writeFileSync(path.join(dir, 'docs/settings.md'), page);
  return true;
}

const CHECKS = {
  tsc: () => run(tool('tsc'), []),
  'tsc, for the simulator': () => run(tool('tsc'), ['--project', 'test/simulation']),
  'tsc, for the examples': () => run(tool('tsc'), ['--project', 'examples']),
  'tsc, for the dashboard': () =>
    run(tool('tsc'), ['--project', 'services/master/dashboard/page', '--noEmit']),
  eslint: () => run(tool('eslint'), ['--max-warnings=0', '.']),
  'layers and rings': () =>
    run(tool('depcruise'), ['packages', 'services', 'bench', 'test', 'scripts']),
  prettier: () => run(tool('prettier'), ['--check', '--log-level=warn', '.']),
  'buf lint': () => run(tool('buf'), ['lint']),
  'buf format': () => run(tool('buf'), ['format', '--diff', '--exit-code']),
  'clang-format': () => run('clang-format', ['--dry-run', '--Werror', ...nativeSources]),
  ruff: () => runPythonTool('ruff', ['check']),
  'ruff format': () => runPythonTool('ruff', ['format', '--diff']),
  mypy: () => runPythonTool('mypy', []),
  'generated code': () => isFresh(GENERATED, generateProtocol),
  'generated C++': () => isFresh('native/client/gen', generateNativeProtocol),

  'settings page': () => isFresh('docs/settings.md', writeSettingsPage),
};

const FIXES = {
  prettier: () => run(tool('prettier'), ['--write', '--log-level=warn', '.']),
  'buf format': () => run(tool('buf'), ['format', '--write']),
  'clang-format': () => run('clang-format', ['-i', ...nativeSources]),
  'ruff format': () => runPythonTool('ruff', ['format']),
};

const absent = installWherePermitted(['clang-format']);
if (absent.length > 0) say(`clang-format is missing: ${installLine(absent)}`);
const failed = [];
for (const [name, step] of Object.entries(process.argv.includes('--fix') ? FIXES : CHECKS)) {
  say(name);
  if (!step()) failed.push(name);
}
if (failed.length > 0) fail(`failed: ${failed.join(', ')}`);
