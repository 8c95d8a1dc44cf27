// The tests use no network, and loading extra certificates would treble the start of each process.
delete process.env.NODE_EXTRA_CA_CERTS;

module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.js'],
  // These need the releases built, so `npm run test:compat` runs them.
  testPathIgnorePatterns: ['<rootDir>/test/releases/'],
  // Tests send their functions' source to other processes, so it must stay as written.
  transform: {},
  testTimeout: 60_000,
  // Most of a test's time goes on waiting for other processes.
  maxWorkers: 2,
};
