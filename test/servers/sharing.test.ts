import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { windows } from '../support/rough-servers.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, sharedStore, simulate, simulation, strict } from '../support/simulation.js';

/** Runs that share a store and a server. Each call starts some processes together. */
function underOneName(server, firstSeed = 1) {
  const clock = new SimClock();
  const store = sharedStore(clock);
  return async (processes, jobs, options = {}) => {
    const runs = Array.from({ length: processes }, (_, index) =>
      simulation({ clock, store, server, seed: firstSeed + index, latencyMs: 10, jitterMs: 5, ...options }),
    );
    const startedAt = clock.now();
    for (const run of runs) for (const job of requests(jobs)) run.submit(job);
    await clock.until(Promise.all(runs.map(({ engine }) => engine.idle().then(() => engine.close()))));
    const refused = runs.flatMap(({ arrivals }) => arrivals).filter(({ status }) => status !== 200).length;
    return { refused, seconds: (clock.now() - startedAt) / 1000 };
  };
}

test.each(['ietf', 'github', 'discord'].flatMap((dialect) => ['sliding', 'fixed'].map((policy) => [dialect, policy])))(
  'four processes keep to what %s headers announce of a %s window',
  async (dialect, policy) => {
    const { refused, seconds } = await underOneName(strict({ dialect, policy, limit: 25, windowMs: 3000 }))(4, 75);
    expect(refused).toBe(0);
    expect(seconds).toBeLessThan(1.4 * 33);
  },
);

test.each([
  ['sliding', 20, 1000],
  ['fixed', 20, 1000],
  ['bucket', 20, 1000],
  ['sliding', 60, 10_000],
])('four processes find a bare %s limit of %d in %d ms together', async (policy, limit, windowMs) => {
  const { refused, seconds } = await underOneName(strict({ policy, limit, windowMs }))(4, 200);
  expect(refused).toBeLessThan(windowMs > 1000 ? 80 : 60);
  expect(seconds).toBeLessThan((1.3 * 800 * windowMs) / limit / 1000);
});

test.each([11, 21, 31])('four processes that find a long window together are not left idle: seed %d', async (seed) => {
  const { refused, seconds } = await underOneName(strict({ policy: 'fixed', limit: 100, windowMs: 60_000 }), seed)(
    4,
    200,
  );
  expect([refused < 140, seconds < 1.1 * 480]).toEqual([true, true]);
});

test('a second run starts from what the first learnt, and still follows a limit that has risen', async () => {
  let judge = strict({ limit: 12 });
  const run = underOneName((arrival) => judge(arrival));
  await run(1, 72);
  expect((await run(1, 72)).refused).toBeLessThanOrEqual(1);
  judge = strict({ limit: 200 });
  expect((await run(1, 1000)).seconds).toBeLessThan(25);
});

test('a stored pace that is a little too low rises to what the server takes', async () => {
  let judge = strict({ limit: 16 });
  const run = underOneName((arrival) => judge(arrival));
  await run(1, 200);
  judge = strict({ limit: 20 });
  await run(1, 550);
  expect((await run(1, 90)).seconds).toBeLessThan(90 / 17.5);
});

test('one stray refusal hardly slows the next run, and one with a given limit not at all', async () => {
  for (const [options, mostSeconds] of [
    [{}, 12],
    [{ rate: '50/s' }, 4.5],
  ]) {
    let count = 0;
    const run = underOneName(() => ({ status: ++count === 3 ? 429 : 200 }));
    await run(1, 6, { jobs: 1 });
    expect((await run(1, 200, options)).seconds).toBeLessThan(mostSeconds);
  }
});

test('a note of version 1 is still read, and one of a later version is passed over', async () => {
  const sample = readFileSync(new URL('../stores/formats/scope-note-v1.json', import.meta.url), 'utf8');
  const spanWith = async (text) => {
    const clock = new SimClock();
    const store = sharedStore(clock);
    await store.notes.write('http://api.test', '|', text);
    return Math.round((await simulate(16, { clock, store })).spanMs / 60_000);
  };
  expect([await spanWith(sample), await spanWith(sample.replace(/"version": ?1/, '"version":2'))]).toEqual([15, 0]);
});

test('of the notes that 1b11705 wrote, a pace that was settled is kept to, and one that was not is ignored', async () => {
  const notes = JSON.parse(readFileSync(new URL('../stores/formats/scope-notes-v1-1b11705.json', import.meta.url)));
  const secondsWith = async (name) => {
    const clock = new SimClock();
    const store = sharedStore(clock);
    await store.notes.write('http://api.test', '|', JSON.stringify(notes[name]));
    return Math.round((await simulate(37, { clock, store })).spanMs / 1000);
  };
  expect(await Promise.all(['settled pace', 'unsettled pace', 'announced'].map(secondsWith))).toEqual([3, 0, 0]);
});

test('a second run keeps to both windows that the first one found', async () => {
  const run = underOneName(windows([10, 1000], [200, 60_000]));
  await run(1, 800);
  expect((await run(1, 600)).refused).toBeLessThan(20);
});
