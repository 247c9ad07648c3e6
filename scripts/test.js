// `npm test`: sets up, runs every suite that this machine can, and ends with the totals. Under
// CI=true a missing package fails it. With arguments, it runs only jest, and passes them on.
const { spawn } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { installLine, installWherePermitted, missing } = require('./debian-packages');
const { pythonEnvironment } = require('./python-environment');
const REQUIREMENTS = require('./python-requirements');
const { ROOT, fail, run, say, tool } = require('./run');
const { setUp } = require('./set-up');
const SUITES = require('./suites');

const IS_CI = /^(true|1)$/i.test(process.env.CI ?? '');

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

function runPytest(bin, args) {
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

function runJest(args, skippedTests) {
  const ignored = skippedTests.map((test) => `--testPathIgnorePatterns=${test}`);
  const { succeeded, report } = runWithReport((file) =>
    run(tool('jest'), [...args, ...ignored, '--json', `--outputFile=${file}`]),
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

async function main(args) {
  setUp();
  const suites = SUITES.filter((suite) => args.length === 0 || suite.tests);
  const absent = installWherePermitted(suites.flatMap((suite) => suite.packages));
  if (IS_CI && absent.length > 0) fail(`CI skips no suite, and needs: ${installLine(absent)}`);
  const denied = suites.filter((suite) => suite.needsRoot && process.getuid() !== 0);
  const skipped = suites.filter(
    (suite) => denied.includes(suite) || missing(suite.packages).length > 0,
  );

  const results = [];
  for (const suite of args.length === 0 ? suites : []) {
    if (skipped.includes(suite)) continue;
    const { name, script, python, pytest } = suite;
    if (script || pytest) say(`testing: ${name}`);
    const bin = python && pythonEnvironment(REQUIREMENTS[python]);
    if (script) results.push({ name, ...(await runScript(script)) });
    if (pytest) results.push({ name, ...(bin ? runPytest(bin, pytest) : NOTHING_RAN) });
  }
  say('testing: jest');
  results.push({
    name: 'jest',
    ...runJest(
      args,
      skipped.flatMap((suite) => suite.tests ?? []),
    ),
  });

  console.log();
  for (const result of results) {
    // A suite that crashed, ran nothing or skipped tests in CI has failed, whatever it counted.
    const mustNotSkip = IS_CI && args.length === 0;
    if (!result.succeeded || result.passed === 0 || (mustNotSkip && result.skipped > 0)) {
      result.failed ||= 1;
    }
    const skips = result.skipped > 0 ? `, ${result.skipped} tests skipped` : '';
    console.log(`${result.failed ? 'FAILED ' : 'ok     '} ${result.name}${skips}`);
  }
  for (const suite of skipped) {
    console.log(`skipped ${suite.name}${denied.includes(suite) ? ', which needs root' : ''}`);
  }
  if (absent.length > 0) console.log(`To run the skipped suites: ${installLine(absent)}`);
  const total = (field) => results.reduce((sum, result) => sum + result[field], 0);
  console.log(`${total('passed')} passed, ${total('failed')} failed`);
  process.exitCode = total('failed') > 0 ? 1 : 0;
}

main(process.argv.slice(2));
