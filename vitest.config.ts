import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/seed.ts',
    // No test asserts that something was fast, so a timeout only has to catch a hang.
    testTimeout: 120_000,
    hookTimeout: 60_000,
  },
});
