// For `node --require`: loads a provider's code, and runs the program once its input has ended.
require('../../../dist/packages/cli/program');
require('../../../dist/packages/cli/commands/provider');
require('node:fs').readFileSync(0);
