// `npm test`: sets up, runs every suite that this machine can, and ends with the totals. Under
// CI=true a missing package fails it. With arguments, it runs only jest, and passes them on.
const { spawn } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { installLine, installWherePermitted, missing } = require('./debian-packages');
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

function runJest(args, skippedTests) {
  const dir = fs.mkdtempSync(path.join(tmpdir(), 'torte-jest-'));
  const file = path.join(dir, 'results.json');
  const ignored = skippedTests.map((test) => `--testPathIgnorePatterns=${test}`);
  const succeeded = run(tool('jest'), [...args, ...ignored, '--json', `--outputFile=${file}`]);
  const results = fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')) : undefined;
  fs.rmSync(dir, { recursive: true });
  if (!results) return { succeeded: false, passed: 0, failed: 0, skipped: 0 };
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
    if (!suite.script || skipped.includes(suite)) continue;
    say(`testing: ${suite.name}`);
    results.push({ name: suite.name, ...(await runScript(suite.script)) });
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
