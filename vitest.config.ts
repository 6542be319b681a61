import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const LONG = ['test/servers/{adapting,health,pace,quotas,sharing}.test.ts', 'test/input/linear.test.ts'];

/** What `npm run test:quick` leaves out: the long tests, and those that may need the build, which it skips. */
function slowTests(): string[] {
  const files = readdirSync('test', { recursive: true }).map((name) => `test/${name}`);
  const needsBuild = (file: string): boolean =>
    file.endsWith('.test.ts') && /\bsandbox\b|\bdist\//.test(readFileSync(file, 'utf8'));
  return ['test/e2e/**', ...LONG, ...files.filter(needsBuild)];
}

export default defineConfig(({ mode }) => ({
  test: {
    include: ['test/**/*.test.ts'],
    ...(mode === 'quick' ? { exclude: slowTests() } : { globalSetup: 'test/support/global-setup.ts' }),
    setupFiles: 'test/support/seed.ts',
    // The tests of the built CLI spend much of their time waiting for it, so each core gets two workers.
    maxWorkers: Math.min(8, 2 * availableParallelism()),
    // A worker loads the source once for all its files. So a test must put back what it changes, such as fake timers.
    isolate: false,
    // No test asserts that something was fast, so a timeout only has to catch a hang.
    testTimeout: 120_000,
    hookTimeout: 60_000,
  },
}));
