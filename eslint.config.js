// Beyond the usual rules, this keeps the Master's core deterministic. The rules on imports are in
// .dependency-cruiser.js.
const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const ts = require('typescript-eslint');

const CORE = 'services/master/core';
const TESTS = ['**/*.test.ts', '**/testing/**', 'test/**'];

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
    rules: {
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
