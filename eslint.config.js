// Beyond the usual rules, this holds two decisions of the design: imports point down the layers,
// and the Master's core is deterministic.
const path = require('node:path');
const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const ts = require('typescript-eslint');

/** Top first. Folders on one line may import each other. */
const LAYERS = [
  ['packages/cli'],
  ['bench'],
  ['packages/client'],
  ['services/master'],
  ['services/bufprovider'],
  ['packages/backing'],
  ['packages/engine'],
  ['packages/protocol', 'packages/runtime'],
];
const CORE = 'services/master/core';
const CORE_IMPORTS = [CORE, 'packages/protocol', 'packages/runtime'];
const TESTS = ['**/*.test.ts', '**/testing/**', 'test/**'];

const isIn = (folder, file) => `${path.relative(__dirname, file)}/`.startsWith(`${folder}/`);
const layerOf = (file) => LAYERS.findIndex((folders) => folders.some((f) => isIn(f, file)));

/** Judges imports by the file that they resolve to, `import()` and re-exports included. */
const layers = {
  create(context) {
    const from = context.filename;
    const check = ({ source: node }) => {
      if (typeof node?.value !== 'string' || !node.value.startsWith('.')) return;
      const to = path.resolve(path.dirname(from), node.value);
      if (layerOf(to) !== -1 && layerOf(to) < layerOf(from)) {
        context.report({ node, message: `Imports point down only: ${LAYERS.join(' > ')}.` });
      } else if (isIn(CORE, from) && !CORE_IMPORTS.some((folder) => isIn(folder, to))) {
        context.report({ node, message: `The core imports only ${CORE_IMPORTS.join(', ')}.` });
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

const message = 'The core has no I/O, timers or promises, and is given its clock and randomness.';
const IMPURE_GLOBALS = [
  ...['setTimeout', 'setInterval', 'setImmediate', 'queueMicrotask', 'Promise'],
  ...['Date', 'performance', 'crypto', 'process', 'console', 'fetch', 'require', 'globalThis'],
];
const unusedVariables = ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }];
const NODE_GLOBALS = '__dirname Buffer console performance process setInterval clearInterval';

module.exports = defineConfig(
  { ignores: ['dist/', 'build/', '**/gen/'] },
  js.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: {
      sourceType: 'commonjs',
      globals: Object.fromEntries(NODE_GLOBALS.split(' ').map((name) => [name, 'readonly'])),
    },
  },
  {
    files: ['**/*.{ts,mts}'],
    extends: [ts.configs.recommended],
    rules: { '@typescript-eslint/no-unused-vars': unusedVariables },
  },
  {
    files: ['{packages,services,bench}/**/*.ts', 'examples/*.mts'],
    ignores: TESTS,
    extends: [ts.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    plugins: { torte: { rules: { layers } } },
    rules: {
      'torte/layers': 'error',
      'max-lines': ['error', 400],
      eqeqeq: ['error', 'smart'],
    },
  },
  {
    files: [`${CORE}/**/*.ts`],
    ignores: TESTS,
    rules: {
      'no-restricted-globals': ['error', ...IMPURE_GLOBALS.map((name) => ({ name, message }))],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random', message }],
      'no-restricted-imports': [
        'error',
        {
          paths: [{ name: 'node:zlib', allowImportNames: ['crc32'], message }],
          patterns: [{ regex: '^(?!\\.|node:(zlib|assert(/strict)?)$)', message }],
        },
      ],
      'no-restricted-syntax': [
        'error',
        { selector: ':function[async=true], AwaitExpression, ImportExpression', message },
      ],
    },
  },
);
