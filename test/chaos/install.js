// Installs the servers that a chaos run needs, or says how to.
const { installLine, installWherePermitted } = require('../../scripts/debian-packages');
const { fail } = require('../../scripts/run');
const suites = require('../../scripts/suites');

const absent = installWherePermitted(suites.find(({ name }) => name === 'chaos').packages);
if (absent.length > 0) fail(`a chaos run needs more packages: ${installLine(absent)}`);
