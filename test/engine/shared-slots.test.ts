import { expect, test } from 'vitest';
import { MemoryStore } from '../../src/stores/memory.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, sharedStore, simulation } from '../support/simulation.js';
import { seededRandom } from '../support/strict-policy.js';

/** Simulated processes on one store. A process's `link.until` holds its calls to the store until that time. */
function world() {
  const clock = new SimClock();
  const all = [];
  const state = { store: sharedStore(clock), leaseCalls: 0 };
  function start(count, options) {
    const link = { until: 0 };
    const via = (method) => async (request) => {
      if (method === 'lease') state.leaseCalls += 1;
      if (link.until > clock.now()) await clock.sleep(link.until - clock.now());
      return state.store[method](request);
    };
    const store = { ...state.store, lease: via('lease'), transact: via('transact') };
    const each = { link, ...simulation({ clock, store, sharedSlots: 1, adapt: false, marginMs: 0, ...options }) };
    for (const job of requests(count)) each.submit(job);
    all.push(each);
    return each;
  }
  const arrivals = () => all.flatMap((each) => each.arrivals).sort((a, b) => a.at - b.at);
  const peak = () =>
    Math.max(
      ...arrivals().map(
        ({ at }, index, list) => list.slice(0, index + 1).filter((other) => other.at + other.takesMs > at).length,
      ),
    );
  const pass = (ms) => clock.until(clock.sleep(ms));
  const finish = () => clock.until(Promise.all(all.map(({ engine }) => engine.idle())));
  return { clock, state, start, arrivals, peak, pass, finish };
}

test.each([
  [1, 100],
  [4, 20],
  [4, 700],
])('eight processes fill %d slots with jobs of %d ms, in turn', async (sharedSlots, meanMs) => {
  const [{ start, pass, peak, arrivals }, random] = [world(), seededRandom(1)];
  const server = () => ({ takesMs: meanMs * (0.5 + random()) });
  const all = Array.from({ length: 8 }, () => start(200, { sharedSlots, server }));
  const spanMs = Math.min(8000, 200 * meanMs);
  await pass(spanMs);
  expect(peak()).toBe(sharedSlots);
  expect(arrivals().reduce((sum, { takesMs }) => sum + takesMs, 0) / (spanMs * sharedSlots)).toBeGreaterThan(0.88);
  const counts = all.map((each) => each.arrivals.length);
  expect(Math.min(...counts)).toBeGreaterThan(Math.max(...counts) / 2);
});

test('a long wait makes few calls, and ends soon after the slot is free', async () => {
  const { start, finish, state } = world();
  start(1, { latencyMs: 60_000 });
  const waiter = start(1);
  await finish();
  expect(waiter.arrivals[0].at - 60_000).toBeLessThan(260);
  expect(state.leaseCalls / 60).toBeLessThan(7);
});

test('the rate holds when slots come late', async () => {
  const { start, finish, arrivals, peak } = world();
  const server = ({ seq }) => ({ takesMs: seq === 1 ? 3000 : 10 });
  for (const _ of [1, 2, 3]) start(10, { sharedSlots: 3, rate: '5/s', server });
  await finish();
  const times = arrivals().map(({ at }) => at);
  expect([times.length, peak()]).toEqual([30, 3]);
  expect(Math.min(...times.slice(1).map((at, index) => at - times[index]))).toBeGreaterThan(199.99);
});

test.each([
  ['waits for a permit', { limit: '1/min' }],
  ['backs off', { server: () => ({ status: 500 }), policy: { retries: 1, retryDelay: 30_000, jitter: false } }],
])('a job that %s holds no slot', async (_, options) => {
  const { start, pass } = world();
  const first = start(2, options);
  await pass(1000);
  const second = start(1);
  await pass(1);
  expect([first.engine.snapshot().active > 0, second.arrivals.length]).toEqual([true, 1]);
});

test('a result that is being written holds no slot', async () => {
  const { start, pass } = world();
  void start(0).engine.send({ seq: 1, task: { kind: 'call' } }, { holdsSlot: true });
  const second = start(1);
  await pass(100);
  expect(second.arrivals).toHaveLength(1);
});

test.each(['resolve', 'reject'])('an attempt keeps its slot until busyUntil is settled: %s', async (how) => {
  const { clock, start, finish } = world();
  const busyUntil = clock.sleep(30_000).then(() => Promise[how]());
  const { arrivals } = start(2, { server: () => ({ busyUntil }) });
  await finish();
  expect(arrivals.map(({ at }) => at)).toEqual([0, 30_000]);
});

test('a holder that falls silent loses its slot within 15 s, and counts again when it is back', async () => {
  const { start, pass, finish } = world();
  const silent = start(2, { latencyMs: 40_000 });
  const other = start(2, { latencyMs: 10_000 });
  await pass(500);
  silent.link.until = 20_000;
  await finish();
  expect(other.arrivals[0].at).toBeGreaterThanOrEqual(12_000);
  expect(other.arrivals[0].at).toBeLessThan(15_000);
  expect(other.arrivals[1].at).toBeGreaterThanOrEqual(40_000);
});

test.each([0, 20_000])('N holds when the store forgets everything, after an outage of %d ms', async (outageMs) => {
  const { clock, state, start, pass, finish, peak } = world();
  const all = [1, 2, 3].map(() => start(2, { sharedSlots: 2, latencyMs: 30_000 }));
  await pass(1100);
  for (const [index, { link }] of all.entries()) link.until = clock.now() + outageMs + 200 * (2 - index);
  state.store = sharedStore(clock);
  await finish();
  expect(peak()).toBe(2);
});

test('a permit that comes after its lease has expired is not used', async () => {
  const { clock, state, start, finish, peak } = world();
  const { lease } = state.store;
  const late = start(1, { limit: '100/s', latencyMs: 10 });
  state.store.lease = (request) => {
    late.link.until = 20_000;
    return lease(request);
  };
  start(1, { latencyMs: 30_000 });
  await finish();
  expect([peak(), clock.now() > 42_000]).toEqual([1, true]);
});

test.each([0, 3000])('a job gives up after a max wait of %d ms, and leaves the line', async (maxWait) => {
  const { start, pass, finish } = world();
  start(1, { latencyMs: 5000 });
  await pass(0);
  const { results } = await start(1, { policy: { maxWait }, callersWait: true }).finish();
  expect(results).toMatchObject([{ outcome: 'limited', endedAt: maxWait, wait: { cause: 'lease' } }]);
  const next = start(1);
  await finish();
  expect(next.arrivals[0].at).toBeLessThan(5300);
});

test('a store that fails stops the run, and a run without slots never asks for a lease', async () => {
  const clock = new SimClock();
  const store = Object.assign(new MemoryStore(clock), { lease: () => Promise.reject(new Error('gone')) });
  const run = (sharedSlots) => {
    const { submit, finish } = simulation({ clock, store, sharedSlots });
    submit(requests(1)[0]);
    return finish();
  };
  expect(await run(1)).toMatchObject({ arrivals: [], errors: [{ message: 'gone' }] });
  expect(await run(undefined)).toMatchObject({ outcomes: ['ok'], errors: [] });
});
