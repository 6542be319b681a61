import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { defineConfig, type Plugin } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const SOURCE = `${resolve('src')}/`;
const LONG = ['test/servers/{adapting,health,pace,quotas,sharing}.test.ts', 'test/input/linear.test.ts'];

/** What `npm run test:quick` leaves out: the long tests, and those that may need the build, which it skips. */
function slowTests(): string[] {
  const files = readdirSync('test', { recursive: true }).map((name) => `test/${name}`);
  const needsBuild = (file: string): boolean =>
    file.endsWith('.test.ts') && /\bsandbox\b|\bdist\//.test(readFileSync(file, 'utf8'));
  return ['test/e2e/**', ...LONG, ...files.filter(needsBuild)];
}

/**
 * Vitest turns each use of an imported name into a call of a getter, which slows the simulations' inner loops. This
 * reads each name once, when the file loads. That is the same as long as no export is reassigned and no files import
 * each other in a ring, which test/layers.test.ts checks.
 */
const readImportsOnce: Plugin = {
  name: 'read-imports-once',
  transform(source, path) {
    if (!path.startsWith(SOURCE)) return;
    const code = source.replace(
      /^import (\{[^}]*\}) from ("\.[^"]*");/gm,
      (_, names, from, at) => `import * as $${at} from ${from}; const ${names.replaceAll(' as ', ': ')} = $${at};`,
    );
    // No line moves, so the source map still holds.
    return { code, map: null };
  },
};

/** The longest files. Those that compute alternate with those that wait, so that no core is idle. */
const FIRST = [
  'servers/pace',
  'e2e/trouble',
  'servers/quotas',
  'e2e/quotas',
  'servers/health',
  'e2e/redis-cluster',
  'servers/adapting',
  'e2e/job-control',
  'input/linear',
  'e2e/proxy',
  'e2e/like-curl',
  'e2e/faults',
  'e2e/commands',
  'e2e/resume-oracle',
  'e2e/examples',
  'e2e/redis-sentinel',
];

/** Vitest starts the longest files first only once it has timed them. Until then it goes by their size. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const first = FIRST.flatMap((name) => files.filter(({ moduleId }) => moduleId.endsWith(`/test/${name}.test.ts`)));
    return [...new Set([...first, ...(await super.sort(files))])];
  }
}

export default defineConfig(({ mode }) => ({
  plugins: [readImportsOnce],
  test: {
    include: ['test/**/*.test.ts'],
    ...(mode === 'quick' ? { exclude: slowTests() } : { globalSetup: 'test/support/global-setup.ts' }),
    setupFiles: 'test/support/seed.ts',
    sequence: { sequencer: LongestFirst },
    // The tests of the built CLI spend much of their time waiting for it, so each core gets two workers.
    maxWorkers: Math.min(8, 2 * availableParallelism()),
    // A worker loads the source once for all its files. So a test must put back what it changes, such as fake timers.
    isolate: false,
    // No test asserts that something was fast, so a timeout only has to catch a hang.
    testTimeout: 120_000,
    hookTimeout: 60_000,
  },
}));
