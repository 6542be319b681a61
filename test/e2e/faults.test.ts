import { expect, test } from 'vitest';
import { runThroughFaults, SCENARIOS } from '../support/faults.js';
import { isInstalled } from '../support/services.js';

test.skipIf(!isInstalled('curl')).each(SCENARIOS)(
  '$work to $target lose nothing to seeded faults',
  async (scenario) => {
    // The margin is wide so that a busy machine can't fail the test. The bench holds the default one to it.
    const score = await runThroughFaults({ ...scenario, jobs: 80, seed: Number(process.env.SEED ?? 7), margin: '3s' });
    expect(score).toMatchObject({ missing: 0, damaged: 0, refused: 0 });
    expect(Object.keys(score.faults).length).toBeGreaterThan(3);
  },
);
