import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { chargesFor, pauseCounter, withoutDuplicates } from '../../src/limiter/counter.js';
import { MemoryStore } from '../../src/stores/memory.js';
import { openRedis } from '../../src/stores/redis.js';
import { openSqlite } from '../../src/stores/sqlite.js';
import { isInstalled, startRedis } from '../support/services.js';
import { SimClock } from '../support/sim-clock.js';
import { EPOCH, limitsOf } from '../support/simulation.js';

const hasRedis = isInstalled('redis-server');
const folder = mkdtempSync(join(tmpdir(), 'throttle-test-'));
const clock = new SimClock();
const databases = {};
let [redis, names] = [undefined, 0];
// Periods are minutes here, as Redis expires keys by its own clock.
const MIN = 60_000;

beforeAll(async () => {
  databases.sqlite = await openSqlite(join(folder, 'store'), clock, () => clock.time);
  if (!hasRedis) return;
  redis = await startRedis();
  databases.redis = await openRedis(redis.url, { clock, storeNow: () => clock.time });
});

afterAll(async () => {
  for (const database of Object.values(databases)) await database.close();
  await redis?.stop();
  rmSync(folder, { recursive: true });
});

function fresh(kind) {
  clock.time = EPOCH;
  return kind === 'memory' ? new MemoryStore(clock) : databases[kind].store(`budget-${++names}`);
}

function charges(limits, { key = '', cost = 1, marginMs = 0 } = {}) {
  return withoutDuplicates(limitsOf(limits).flatMap((limit) => chargesFor(limit, key, cost, { marginMs })));
}

/** The wait in minutes, or 0 for a permit. */
async function ask(store, minute, asked, extra = {}) {
  clock.time = EPOCH + minute * MIN;
  const { blockedBy, readings } = await store.transact({ charges: asked, corrections: [], pauses: [], ...extra });
  return blockedBy < 0 ? 0 : Number((readings[blockedBy].waitMs / MIN).toFixed(6));
}

async function waits(store, asked, minutes) {
  const answers = [];
  for (const minute of minutes) answers.push(await ask(store, minute, asked));
  return answers;
}

for (const kind of ['memory', 'sqlite', 'redis']) {
  describe.skipIf(kind === 'redis' && !hasRedis)(kind, () => {
    test.each([
      [{ limit: '2/10m' }, [0, 4, 5, 9.99, 10, 10, 14], [0, 0, 5, 0.01, 0, 4, 0]],
      [{ limit: '2/10m,fixed' }, [0, 9, 9, 10, 10, 10], [0, 0, 1, 0, 0, 10]],
      [{ limit: '1/m,bucket=2' }, [0, 0, 0, 0.5, 1, 9, 9, 9], [0, 0, 1, 0.5, 0, 0, 0, 1]],
      [{ rate: '2/10m' }, [0, 1, 5, 30, 30], [0, 4, 0, 0, 5]],
    ])('%j', async (limits, minutes, expected) => {
      expect(await waits(fresh(kind), charges(limits), minutes)).toEqual(expected);
    });

    test('exactly 5 of 100 racers win', async () => {
      const store = fresh(kind);
      const answers = await Promise.all(Array.from({ length: 100 }, () => ask(store, 0, charges({ limit: '5/h' }))));
      expect(answers.filter((wait) => wait === 0)).toHaveLength(5);
    });

    test('all limits are charged, or none', async () => {
      const store = fresh(kind);
      expect(await waits(store, charges({ limit: ['1/m', '3/h'] }), [0, 0, 0, 0, 1, 2, 3])).toEqual([
        0, 1, 1, 1, 0, 0, 57,
      ]);
    });

    test('keys are apart, and costs add up', async () => {
      const store = fresh(kind);
      const take = (key, cost) => ask(store, 0, charges({ limit: '10/m,per=user,cost=n' }, { key, cost }));
      expect([await take('a', 7), await take('a', 4), await take('b', 10), await take('a', 3)]).toEqual([0, 1, 0, 0]);
    });

    test('changing N keeps the history', async () => {
      const store = fresh(kind);
      await waits(store, charges({ limit: '3/h' }), [0, 1, 2]);
      expect(await waits(store, charges({ limit: '4/h' }), [3, 3])).toEqual([0, 57]);
      expect(await ask(store, 3, charges({ limit: '2/h' }))).toBe(59);
    });

    test.each(['2/10m', '2/10m,fixed', '1/10m,bucket=2'])(
      'a clock that steps back admits nothing extra, and blocks one period at most: %s',
      async (limit) => {
        expect(await waits(fresh(kind), charges({ limit }), [0, 0, -1000, -990])).toEqual([0, 0, 10, 0]);
      },
    );

    test('a process that has waited is not overtaken by one that came later', async () => {
      const store = fresh(kind);
      const take = (minute, owner, since) =>
        ask(store, minute, charges({ limit: '1/m' }), { claimant: { owner, since, patienceMs: 1e9 } });
      await take(0, 'greedy');
      await take(0.99, 'patient');
      expect(await take(1, 'greedy')).toBeGreaterThan(0);
      expect(await take(1, 'patient', EPOCH + 0.99 * MIN)).toBe(0);
    });

    describe('a calendar', () => {
      const second = (seconds) => (seconds * 1000 - (EPOCH % MIN)) / MIN;
      const hourly = charges({ limit: '2/h,calendar=Asia/Kolkata' }, { marginMs: 6000 });
      const at = (...minutes) => minutes.map((minute) => second(minute * 60));

      test('opens a margin after its boundary', async () => {
        expect(await waits(fresh(kind), hourly, at(1, 20, 25, 30, 30.1, 31, 31))).toEqual([0, 0, 5.1, 0.1, 0, 0, 59.1]);
      });

      test('counts a start near the boundary in both windows', async () => {
        expect(await waits(fresh(kind), hourly, at(1, 29.85, 31, 31))).toEqual([0, 0, 0, 59.1]);
        expect(await waits(fresh(kind), hourly, at(29.85, 30.05, 30.05))).toEqual([0, 0, 60.05]);
      });

      test.each([
        ['a quick reply keeps a start out of the next window', 29.85, -6000, false, 0],
        ['a start that left late counts in the next window', 29, 90_000, false, 1],
        ['a start that was carried and late counts there once', 29.85, 30_000, false, 1],
        ['a refund reaches the next window', 29.85, 0, true, 0],
      ])('%s', async (_, minute, lateMs, refund, used) => {
        for (const toldAt of [29.99, 31]) {
          const store = fresh(kind);
          clock.time = EPOCH + at(minute)[0] * MIN;
          const [{ mark, now }] = (await store.transact({ charges: hourly, corrections: [], pauses: [] })).readings;
          const correction = { ...hourly[0], mark, from: now + 6000, to: now + 6000 + lateMs, refund };
          await ask(store, at(toldAt)[0], [], { corrections: [correction] });
          expect((await waits(store, hourly, at(32, 32))).filter(Boolean)).toHaveLength(used);
        }
      });

      test('follows a clock that is put back, and admits nothing extra', async () => {
        expect(await waits(fresh(kind), hourly, at(1, 1, -600, -569))).toEqual([0, 0, 30.1, 0]);
      });
    });

    describe.each(['10/10m', '10/10m,fixed', '10/10m,bucket=10', '10/h,calendar'])('settling %s', (limit) => {
      /** Takes 8 at minute 0, settles it at `minute`, and gives what is used then. */
      async function usedAfter(settled, minute, between = 0) {
        const [store, asked] = [fresh(kind), charges({ limit: `${limit},cost=n` }, { cost: 8 })];
        const take = (cost, corrections = []) =>
          store.transact({ charges: [{ ...asked[0], cost }], corrections, pauses: [] });
        const [{ mark, now }] = (await take(8)).readings;
        clock.time += minute * MIN;
        await take(between);
        return Math.round(
          (await take(0, [{ counter: asked[0].counter, cost: 8, mark, from: now, to: now, settled }])).readings[0].used,
        );
      }

      test('corrects the charge, down or up', async () => {
        expect([await usedAfter(3, 0), await usedAfter(0, 0, 2), await usedAfter(12, 0)]).toEqual([3, 2, 12]);
      });

      test('gives nothing back to a later window', async () => {
        expect(await usedAfter(1, 70, 9)).toBe(9);
      });
    });

    test('a pause holds until it is over', async () => {
      const [store, counter] = [fresh(kind), pauseCounter('http://api.test', 'api.test')];
      await ask(store, 0, [], { pauses: [{ counter, waitMs: 5 * MIN }] });
      expect(await waits(store, [{ counter, cost: 0, marginMs: 0 }], [1, 5])).toEqual([4, 0]);
    });
  });
}

test('property: every store gives the same answers on the same timeline', async () => {
  const calendars = ['2/min,calendar', '5/h,calendar=Asia/Kathmandu,cost=n', '12/month,calendar=Etc/GMT+1'];
  const limits = fc.subarray(['3/10m', '7/30m,fixed', '2/5m,bucket=4', '9/h,cost=n', ...calendars], { minLength: 1 });
  const step = fc.record({
    minutes: fc.constantFrom(0, 0, 0.25, 63 / 64, 1, 2.5, 10, 45),
    key: fc.constantFrom('a', 'b'),
    cost: fc.constantFrom(1, 1, 2, 0.5),
    owner: fc.constantFrom('p', 'q'),
    correctByMs: fc.constantFrom(undefined, -500, 3000),
    refund: fc.boolean(),
    settled: fc.constantFrom(undefined, undefined, 0, 0.25, 3),
  });
  await fc.assert(
    fc.asyncProperty(
      limits,
      fc.boolean(),
      fc.array(step, { maxLength: 30, size: 'max' }),
      async (limit, paced, steps) => {
        const timelines = [];
        for (const kind of ['memory', ...Object.keys(databases)]) {
          const [store, answers] = [fresh(kind), []];
          let corrections = [];
          for (const { minutes, key, cost, owner, correctByMs, refund, settled } of steps) {
            clock.time += minutes * MIN;
            const asked = charges(
              { limit, ...(paced && { rate: '4/20m', burst: 2 }), per: 'user' },
              { key, cost, marginMs: 1000 },
            );
            const { blockedBy, readings } = await store.transact({
              charges: asked,
              corrections,
              pauses: [],
              claimant: { owner, patienceMs: 1e9 },
            });
            const moved = blockedBy < 0 && correctByMs !== undefined ? asked : [];
            corrections = moved.map(({ counter }, index) => ({
              counter,
              cost,
              refund: refund && settled === undefined,
              settled,
              used: readings[index].used,
              mark: readings[index].mark,
              from: readings[index].now + 1000,
              to: readings[index].now + 1000 + correctByMs,
            }));
            answers.push([
              blockedBy,
              readings.map(({ waitMs, used, resetMs }) => [waitMs, used, resetMs].map((value) => value.toFixed(2))),
            ]);
          }
          timelines.push(answers);
        }
        for (const timeline of timelines.slice(1)) expect(timeline).toEqual(timelines[0]);
      },
    ),
  );
});

/** One process's side of the lease step. `ask` resolves to whether it got one more lease. */
function holderOn(store, owner, slots) {
  const state = { owner, host: 'ci', pid: 1, slots, held: 0, serial: 0, hasRecord: false };
  async function step(wants, held = state.held) {
    const answer = await store.lease({ ...state, held, wants, serial: ++state.serial });
    Object.assign(state, { held: held + Number(answer.isGranted), hasRecord: wants || held > 0 });
    return answer;
  }
  return { state, step, ask: async () => (await step(true)).isGranted };
}

for (const kind of ['memory', 'sqlite', 'redis']) {
  describe.skipIf(kind === 'redis' && !hasRedis)(`leases in ${kind}`, () => {
    function holders(...slots) {
      const store = fresh(kind);
      return slots.map((each, index) => holderOn(store, `p${index}`, each));
    }

    test('exactly 5 of 100 racers win', async () => {
      const answers = await Promise.all(holders(...Array(100).fill(5)).map(({ ask }) => ask()));
      expect(answers.filter(Boolean)).toHaveLength(5);
    });

    test('a freed slot is kept for the longest waiter, until that falls silent', async () => {
      const [a, b, c] = holders(1, 1, 1);
      expect([await a.ask(), await b.ask(), await c.ask()]).toEqual([true, false, false]);
      expect([(await a.step(true, 0)).isGranted, await c.ask()]).toEqual([false, false]);
      clock.time += 2000;
      expect([await c.ask(), await a.ask()]).toEqual([true, false]);
    });

    test('the lowest N applies', async () => {
      const [a, b] = holders(1, 3);
      expect([await a.ask(), await b.ask()]).toEqual([true, false]);
      await a.step(false, 0);
      expect([await b.ask(), await b.ask()]).toEqual([true, true]);
    });

    test.each([0, -3_600_000])('a lease ends after 12 s, when the clock has stepped by %d', async (stepMs) => {
      const [a, b] = holders(1, 1);
      await a.ask();
      const answers = [];
      for (const ms of [stepMs, 11_999, 1]) {
        clock.time += ms;
        answers.push(await b.ask());
      }
      expect(answers).toEqual([false, false, true]);
    });

    test('a request that is sent twice takes one lease, and a late one changes nothing', async () => {
      const [store, request] = [fresh(kind), { owner: 'p', host: '', pid: 1, slots: 3, held: 0, hasRecord: false }];
      const held = async (serial, wants) => (await store.lease({ ...request, serial, wants })).held;
      expect([await held(2, true), await held(2, true), await held(1, false)]).toEqual([1, 1, 1]);
    });

    test.skipIf(kind === 'memory')('after a reset, nothing is granted until the holders are back', async () => {
      const [a, b] = holders(1, 1);
      const name = `budget-${names}`;
      await a.ask();
      await b.ask();
      expect(await databases[kind].names()).toContain(name);
      expect(await databases[kind].reset(name)).toBe(true);
      expect((await databases[kind].snapshot(name)).leases).toEqual([]);
      expect(await b.step(true)).toMatchObject({ isGranted: false, held: 0, isRecovering: true });
      await a.step(false);
      clock.time += 2000;
      expect(await b.step(true)).toMatchObject({ isGranted: false, held: 1, isRecovering: false });
    });
  });
}

test('property: every store gives the same leases on the same timeline', async () => {
  const step = fc.record({
    ms: fc.constantFrom(0, 0, 0, 0.25, 300, 1999.75, 2000, 9000, 12_000, -5000),
    who: fc.nat(3),
    wants: fc.boolean(),
    frees: fc.nat(1),
    // A step that the store has lost, one that is sent again, and one that comes late.
    skips: fc.constantFrom(0, 0, 0, 0, 0, 0, 1, -1, -2),
  });
  const slots = fc.array(fc.integer({ min: 1, max: 5 }), { minLength: 4, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(slots, fc.array(step, { maxLength: 30, size: 'max' }), async (slots, steps) => {
      const timelines = [];
      for (const kind of ['memory', ...Object.keys(databases)]) {
        const [store, answers] = [fresh(kind), []];
        const holders = slots.map((each, index) => holderOn(store, `p${index}`, each));
        for (const { ms, who, wants, frees, skips } of steps) {
          const { state, step } = holders[who];
          clock.time += ms;
          state.serial += skips;
          const answer = await step(wants, Math.max(0, state.held - frees));
          if (answer.isGranted) expect(answer.held).toBeLessThanOrEqual(state.slots);
          answers.push(answer);
        }
        timelines.push(answers);
      }
      for (const timeline of timelines.slice(1)) expect(timeline).toEqual(timelines[0]);
    }),
  );
});
