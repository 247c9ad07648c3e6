module.exports = {
  testEnvironment: 'node',
  roots: ['<rootDir>/packages', '<rootDir>/services', '<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  // Tests that span processes use the built package, as an application does.
  moduleNameMapper: { '^torte$': '<rootDir>/dist/packages/client/index.js' },
  testTimeout: 120_000,
};
