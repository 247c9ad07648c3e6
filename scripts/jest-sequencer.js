// The slowest test files start first, so that no worker is left running alone at the end. Jest does this
// from the timings of its last run; a fresh clone has none, so the known ones are named here.
const path = require('node:path');
const { default: Sequencer } = require('@jest/test-sequencer');

const SLOWEST = [
  'product/npm-install',
  'product/npm-start',
  'releases/stored-data',
  'product/python-install',
  'product/deploy/kubernetes',
  'storage/load-cold-start',
  'cli/client-commands',
  'faults/etcd-failover',
  'storage/load',
  'storage/flush-outages',
  'faults/provider-loss',
  'faults/provider-restart-shm',
].map((name) => `test/${name}.test.ts`);

function rank(test) {
  const file = path.relative(test.context.config.rootDir, test.path);
  if (SLOWEST.includes(file)) return SLOWEST.indexOf(file);
  // Unit tests are short, and fill the gaps at the end.
  return SLOWEST.length + (file.startsWith('test/') ? 0 : 1);
}

module.exports = class extends Sequencer {
  async sort(tests) {
    return (await super.sort(tests)).sort((a, b) => rank(a) - rank(b));
  }
};
