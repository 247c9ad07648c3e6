// Lets plain Node run the TypeScript under test/, as jest does: `node -r ./register.js FILE.ts`.
const { transformFileSync } = require('@swc/core');

require.extensions['.ts'] = (module, file) => {
  const options = { jsc: { target: 'es2022' }, module: { type: 'commonjs' } };
  module._compile(transformFileSync(file, options).code, file);
};

// The harness gives jest a last chance to stop clusters. A chaos run stops its own.
globalThis.afterAll = () => {};
