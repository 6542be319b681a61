import { describe, expect, onTestFinished, test } from 'vitest';
import { chargesFor } from '../../src/limiter/counter.js';
import { storedKeyOf } from '../../src/limiter/stored-key.js';
import { openDatabase } from '../../src/stores/open.js';
import { systemClock } from '../../src/support/clock.js';
import { lines, sandbox, serve } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';
import { limitsOf } from '../support/simulation.js';

async function storeOf(kind, box) {
  if (kind === 'SQLite') return box.path('db');
  const { url, stop } = await startRedis();
  onTestFinished(stop);
  return url;
}

async function open(store) {
  const database = await openDatabase(store, systemClock);
  onTestFinished(() => database.close());
  return database;
}

/** With no `otherKey`, this is what earlier releases ask of a store. */
async function take(budget, limits, { key, otherKey }) {
  const charges = limitsOf(limits).flatMap((limit) => chargesFor(limit, key, 1, { marginMs: 0 }, otherKey));
  return (await budget.transact({ charges, corrections: [], pauses: [] })).blockedBy < 0;
}

describe.each(['SQLite', ...(isInstalled('redis-server') ? ['Redis'] : [])])('%s', (kind) => {
  test('a budget that was stored under a plain key keeps its history, and status hides the key', async () => {
    const [box, { url, seen }] = [sandbox(), await serve()];
    const [store, key] = [await storeOf(kind, box), `${url}/?key=swordfish`];
    const budget = (await open(store)).store('api');
    const limits = { rate: '5/h', burst: 5, per: 'url' };
    for (let count = 0; count < 3; count++) await take(budget, limits, { key });
    const standing = async () => JSON.parse((await box.run(`status --json --store ${store}`)).stdout).budgets[0].limits;
    const hidden = storedKeyOf('url', key, () => [], false).key;
    expect(hidden).toMatch(/^#[\da-f]{16}$/);
    expect(await standing()).toMatchObject([{ key: hidden, used: 3 }]);

    const args = `fetch --name api --store ${store} --rate 5/h --burst 5 --per url --margin 0 --on-limit skip`;
    const jobs = lines(4, () => key);
    expect((await box.run(`${args} --dry-run`, jobs)).stderr).toContain(`set by 5/h for ${hidden}`);
    await box.run(args, jobs);
    expect(seen).toHaveLength(2);
    expect(await standing()).toMatchObject([{ key: hidden, used: 5 }]);
    // A process of the earlier release that is still running sees what the new one spent.
    expect(await take(budget, limits, { key })).toBe(false);
  });

  test('processes share one history, whether or not they know that a key is a credential', async () => {
    const database = await open(await storeOf(kind, sandbox()));
    const keys = [[], ['a|swordfish']].map((secrets) => storedKeyOf('k', 'a|swordfish', () => secrets, true));
    for (const limit of ['3/h', '3/h,fixed', '3/h,bucket=3', '3/month,calendar'])
      for (const first of [0, 1]) {
        const [name, granted] = [`${limit} ${first}`, []];
        for (let turn = first; turn < first + 5; turn++)
          granted.push(await take(database.store(name), { limit: [limit], per: 'k' }, keys[turn % 2]));
        expect(granted, name).toEqual([true, true, true, false, false]);
        expect(JSON.stringify(await database.snapshot(name)).includes('swordfish'), name).toBe(first === 0);
      }
  });
});
