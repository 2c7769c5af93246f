import { defineConfig } from 'vitest/config';

export default defineConfig({
  // A PKCS#11 module has one state for each process, so test files cannot be threads.
  test: {
    include: ['test/**/*.test.ts'],
    pool: 'forks',
    maxWorkers: 2,
    testTimeout: 180_000,
    hookTimeout: 60_000,
  },
});
