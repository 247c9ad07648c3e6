// Runs each kind of test: a script that prints GoogleTest's summary, pytest and jest. Each gives
// whether it succeeded, and how many tests passed, failed and were skipped.
const { spawn, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { ROOT, run, say, tool } = require('./run');

async function runScript(script) {
  const child = spawn(path.join(ROOT, script), { cwd: ROOT, stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  child.stdout.on('data', (chunk) => {
    output += chunk;
    process.stdout.write(chunk);
  });
  child.on('error', (error) => say(`cannot run ${script}: ${error.message}`));
  const succeeded = (await new Promise((resolve) => child.on('close', resolve))) === 0;
  const count = (word) =>
    [...output.matchAll(new RegExp(`\\[ +${word} +\\] (\\d+) tests?`, 'g'))].reduce(
      (sum, match) => sum + Number(match[1]),
      0,
    );
  return { succeeded, passed: count('PASSED'), failed: count('FAILED'), skipped: count('SKIPPED') };
}

const NOTHING_RAN = { succeeded: false, passed: 0, failed: 0, skipped: 0 };

/** `runTests` takes the file to write its report to, and returns whether it succeeded. */
function runWithReport(runTests) {
  const dir = fs.mkdtempSync(path.join(tmpdir(), 'torte-report-'));
  const file = path.join(dir, 'report');
  const succeeded = runTests(file);
  const report = fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : undefined;
  fs.rmSync(dir, { recursive: true });
  return { succeeded, report };
}

/** `bin` is undefined if the Python environment could not be made. */
function runPytest(bin, args) {
  if (!bin) return NOTHING_RAN;
  // The settings of whoever runs the tests must not point them at a real cluster.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(TORTE_|PYTHON)/.test(name));
  const env = { ...Object.fromEntries(inherited), PYTHONPATH: `${ROOT}/packages/python/src` };
  const { succeeded, report } = runWithReport((file) =>
    run(path.join(bin, 'python'), ['-m', 'pytest', '-q', `--junitxml=${file}`, ...args], { env }),
  );
  if (!report) return NOTHING_RAN;
  const count = (name) => Number(new RegExp(`<testsuite [^>]*\\b${name}="(\\d+)"`).exec(report)[1]);
  const failed = count('failures') + count('errors');
  const skipped = count('skipped');
  return { succeeded, passed: count('tests') - failed - skipped, failed, skipped };
}

function runJest(args) {
  const { succeeded, report } = runWithReport((file) =>
    run(tool('jest'), [...args, '--json', `--outputFile=${file}`]),
  );
  if (!report) return NOTHING_RAN;
  const results = JSON.parse(report);
  return {
    succeeded,
    passed: results.numPassedTests,
    failed: results.numFailedTests + results.numRuntimeErrorTestSuites,
    skipped: results.numPendingTests,
  };
}

/** The files that jest would run with these arguments, from the project's root. */
function jestFiles(args) {
  const once = args.filter((arg) => !arg.startsWith('--watch'));
  const options = { cwd: ROOT, encoding: 'utf8', stdio: ['ignore', 'pipe', 2] };
  const { stdout } = spawnSync(tool('jest'), ['--listTests', ...once], options);
  return (stdout.match(/^\/.*/gm) ?? []).map((file) => path.relative(ROOT, file));
}

module.exports = { jestFiles, runJest, runPytest, runScript };
