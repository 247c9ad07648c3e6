// Sets up, runs the tests that this machine can, and ends with the totals. Under CI=true a skipped
// suite fails it. suites.js says which tests are quick; every other one is "the rest".
//
//   npm test                       the quick tests
//   npm run test:all               all of them
//   npm run test:all -- --rest     all but the quick tests
//   npm test -- ARGUMENTS          only jest, with these arguments, on tests of either kind
const { installLine, installWherePermitted, missing } = require('./debian-packages');
const { pythonEnvironment } = require('./python-environment');
const REQUIREMENTS = require('./python-requirements');
const { fail, say } = require('./run');
const { setUp } = require('./set-up');
const SUITES = require('./suites');
const { jestFiles, runJest, runPytest, runScript } = require('./test-runners');

const IS_CI = /^(true|1)$/i.test(process.env.CI ?? '');

const testsOf = (suites) => suites.flatMap((suite) => suite.tests ?? []);

/** The suites to run, and every jest file to run, whether or not it is in a suite. */
function select({ quick, rest, jestArgs }) {
  const files = jestFiles(jestArgs);
  if (jestArgs.length > 0) {
    const suites = SUITES.filter((suite) => suite.tests?.some((test) => files.includes(test)));
    return { files, suites: suites.map((suite) => ({ ...suite, script: null, pytest: null })) };
  }
  const unknown = testsOf(SUITES).filter((test) => !files.includes(test));
  if (unknown.length > 0) fail(`scripts/suites.js names no such test: ${unknown.join(', ')}`);
  const notQuick = testsOf(SUITES.filter((suite) => !suite.quick));
  return {
    files: files.filter((file) => (notQuick.includes(file) ? rest : quick)),
    suites: SUITES.filter((suite) => (suite.quick ? quick : rest)),
  };
}

async function runSuites(suites) {
  const results = [];
  for (const { name, script, python, pytest } of suites) {
    if (script || pytest) say(`testing: ${name}`);
    const bin = python && pythonEnvironment(REQUIREMENTS[python]);
    if (script) results.push({ name, ...(await runScript(script)) });
    if (pytest) results.push({ name, ...runPytest(bin, pytest) });
  }
  return results;
}

async function main(args) {
  const quick = !args.includes('--rest');
  const rest = args.includes('--all') || !quick;
  const jestArgs = args.filter((arg) => arg !== '--all' && arg !== '--rest');
  const isWhole = jestArgs.length === 0;
  setUp({ devTools: true, rdma: rest });

  const { suites, files } = select({ quick, rest, jestArgs });
  const absent = installWherePermitted(suites.flatMap((suite) => suite.packages));
  if (IS_CI && absent.length > 0) fail(`CI skips no suite, and needs: ${installLine(absent)}`);
  const denied = suites.filter((suite) => suite.needsRoot && process.getuid() !== 0);
  if (IS_CI && denied.length > 0) fail('CI skips no suite, and some need root');
  const skipped = suites.filter(
    (suite) => denied.includes(suite) || missing(suite.packages).length > 0,
  );

  const results = await runSuites(suites.filter((suite) => !skipped.includes(suite)));
  say('testing: jest');
  const skippedFiles = testsOf(skipped);
  const selection = isWhole
    ? ['--runTestsByPath', ...files.filter((file) => !skippedFiles.includes(file))]
    : [...jestArgs, ...skippedFiles.map((file) => `--testPathIgnorePatterns=${file}`)];
  results.push({ name: 'jest', ...runJest(selection) });

  console.log();
  for (const result of results) {
    // A suite that crashed, ran nothing or skipped tests in CI has failed, whatever it counted.
    if (!result.succeeded || result.passed === 0 || (IS_CI && isWhole && result.skipped > 0)) {
      result.failed ||= 1;
    }
    const skips = result.skipped > 0 ? `, ${result.skipped} tests skipped` : '';
    console.log(`${result.failed ? 'FAILED ' : 'ok     '} ${result.name}${skips}`);
  }
  for (const suite of skipped) {
    console.log(`skipped ${suite.name}${denied.includes(suite) ? ', which needs root' : ''}`);
  }
  if (absent.length > 0) console.log(`To run the skipped suites: ${installLine(absent)}`);
  if (isWhole && !rest) {
    console.log('Left out, for "npm run test:all":');
    for (const suite of SUITES) if (!suite.quick) console.log(`  ${suite.name}`);
  }
  const total = (field) => results.reduce((sum, result) => sum + result[field], 0);
  console.log(`${total('passed')} passed, ${total('failed')} failed`);
  process.exitCode = total('failed') > 0 ? 1 : 0;
}

main(process.argv.slice(2));
