const { availableParallelism } = require('node:os');

// Workers inherit this, and so share the servers that last as long as the run.
process.env.TEST_RUN_ID = `${process.pid}-${Date.now()}`;

module.exports = {
  testEnvironment: 'node',
  roots: ['<rootDir>/packages', '<rootDir>/services', '<rootDir>/bench', '<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  transformIgnorePatterns: ['/node_modules/', '<rootDir>/dist/'],
  moduleNameMapper: {
    // Tests that span processes use the built package, as an application does.
    '^torte$': '<rootDir>/dist/packages/client/index.js',
    // A lazy import() must name the compiled file, which among the sources ends in .ts.
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  // Tests mostly wait on timers, but each starts servers whose leases a starved machine would miss.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  testSequencer: '<rootDir>/scripts/jest-sequencer.js',
  testTimeout: 120_000,
};
