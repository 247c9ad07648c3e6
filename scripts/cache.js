// Directories in the user's cache that are made once, however many processes ask for one at a time.
const fs = require('node:fs');
const path = require('node:path');
const { run } = require('./run');

// What is made here cannot always be moved into place, so a file marks the finished directories.
const FINISHED = 'finished';

const isFinished = (dir) => fs.existsSync(path.join(dir, FINISHED));

/**
 * Returns whether `dir` is there. If it is not yet, the `make(dir, ...args)` that the file `maker`
 * exports fills it, and returns whether it succeeded.
 */
function cached(dir, maker, ...args) {
  if (isFinished(dir)) return true;
  fs.mkdirSync(path.dirname(dir), { recursive: true });
  // Node cannot lock a file, and the kernel's lock is the kind that a killed process lets go of.
  return run('flock', [`${dir}.lock`, process.execPath, module.filename, dir, maker, ...args]);
}

/** Has the next `cached` make it again. */
const invalidate = (dir) => fs.rmSync(path.join(dir, FINISHED), { force: true });

function makeUnderLock([dir, maker, ...args]) {
  if (isFinished(dir)) return;
  fs.rmSync(dir, { recursive: true, force: true });
  fs.mkdirSync(dir);
  if (require(maker).make(dir, ...args)) fs.writeFileSync(path.join(dir, FINISHED), '');
  else process.exitCode = 1;
}

module.exports = { cached, invalidate };

if (require.main === module) makeUnderLock(process.argv.slice(2));
