// `npm run simulate`: runs test/simulation on the sources as they are, so it needs no build.
const { readFileSync } = require('node:fs');
const { transformSync } = require('@swc/core');

require.extensions['.ts'] = (loading, filename) => {
  const { code } = transformSync(readFileSync(filename, 'utf8'), {
    filename,
    sourceMaps: 'inline',
    jsc: { target: 'es2022', parser: { syntax: 'typescript' } },
    module: { type: 'commonjs' },
  });
  loading._compile(code, filename);
};
process.setSourceMapsEnabled(process.argv.includes('--seed'));
require('../test/simulation/main.ts');
