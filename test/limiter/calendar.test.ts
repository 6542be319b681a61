import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createLimiter } from '../../src/index.js';
import { chargesFor } from '../../src/limiter/counter.js';
import { parseLimit } from '../../src/limiter/limit.js';
import { etaMs } from '../../src/meter/eta.js';
import { Progress } from '../../src/meter/progress.js';
import { MemoryStore } from '../../src/stores/memory.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, simulate, simulation } from '../support/simulation.js';

const HOUR = 3_600_000;
const clockAt = (date) => Object.assign(new SimClock(), { time: Date.parse(date) });

function setDate(date) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(date) });
  onTestFinished(() => vi.useRealTimers());
}

describe('the syntax', () => {
  test.each([
    ['60rpm,calendar', 'minute', 'UTC'],
    ['5/60m,CALENDAR=utc', 'hour', 'UTC'],
    ['1,000 per day, calendar = america/los_angeles, per=host', 'day', 'America/Los_Angeles'],
    ['9/Month,cost=tokens,calendar=US/Pacific', 'month', 'America/Los_Angeles'],
  ])('%s', (text, unit, zone) => {
    expect(parseLimit('limit', text).calendar).toEqual({ unit, zone });
  });

  test.each([
    ['limit', '9/month', '9/month,calendar'],
    ['rate', '9/month', '--limit 9/month,calendar'],
    ['rate', '9/day,calendar', 'Use --limit'],
    ['limit', '9/week,calendar', 'minute, hour, day or month'],
    ['limit', '9/30d,calendar', 'minute, hour, day or month'],
    ['limit', '9/2months,calendar', 'is not a period'],
    ['limit', '9/day,fixed,calendar', 'Keep one'],
    ['limit', '9/day,calendar,bucket=3', 'Keep one'],
    ['limit', '9/day,calendar,calendar=Asia/Tokyo', 'Keep one'],
    ['limit', '2.5/day,calendar', 'whole number'],
    ['limit', '9/day,calender', '"calendar"?'],
    ['limit', '9/day,calendar=', 'not the name of a time zone'],
    ['limit', '9/day,calendar=BST', 'not the name of a time zone'],
    ['limit', '9/day,calendar=+05:30', 'not the name of a time zone'],
    ['limit', '9/day,calendar=new york', '"America/New_York"?'],
    ['limit', '9/day,calendar=Europe/Berlni', '"Europe/Berlin"?'],
  ])('--%s %s is refused', (flag, text, message) => {
    expect(() => parseLimit(flag, text)).toThrow(message);
  });
});

test('each month opens a margin after its first midnight in the zone', async () => {
  const options = { limit: '1/month,calendar=Europe/Berlin', clock: clockAt('2028-01-20T00:00Z'), maxWaitMs: 1e12 };
  const { times } = await simulate(4, options);
  expect(times.slice(1).map((at) => new Date(at).toISOString())).toEqual([
    '2028-01-31T23:00:02.000Z',
    '2028-02-29T23:00:02.000Z',
    '2028-03-31T22:00:02.000Z',
  ]);
});

test('property: a server whose clock is a little off never sees too many, and no window is wasted', async () => {
  const numbers = [fc.integer({ min: -1900, max: 1900 }), fc.integer({ min: 50_000, max: 63_000 }), fc.nat(1900)];
  await fc.assert(
    fc.asyncProperty(...numbers, fc.nat(5000), async (skewMs, startMs, jitterMs, connectMs) => {
      const clock = clockAt('2026-01-01T00:00Z');
      clock.time += startMs;
      const options = { limit: '5/min,calendar', clock, jitterMs, connectMs: (seq) => (seq % 3 ? 0 : connectMs) };
      const { times, spanMs } = await simulate(20, options);
      const minutes = times.map((at) => Math.floor((at + skewMs) / 60_000));
      expect(Math.max(...minutes.map((each) => minutes.filter((other) => other === each).length))).toBeLessThan(6);
      expect(spanMs).toBeLessThan(4 * 60_000 + 20_000);
    }),
  );
});

test('the memory store goes by the date, also after a sleep that its own clock missed', () => {
  const store = new MemoryStore(new SimClock());
  const charges = chargesFor(parseLimit('limit', '1/day,calendar'), '', 1, {});
  const hoursToWait = () =>
    Math.round(store.transact({ charges, corrections: [], pauses: [] }).readings[0].waitMs / HOUR);
  setDate('2026-05-01T14:00Z');
  expect([hoursToWait(), hoursToWait()]).toEqual([0, 10]);
  vi.setSystemTime('2026-05-01T22:00Z');
  expect(hoursToWait()).toBe(2);
  vi.setSystemTime('2026-05-02T03:00Z');
  expect([hoursToWait(), hoursToWait()]).toEqual([0, 21]);
});

test('a job that waits for midnight starts within a minute of a waking after it', async () => {
  setDate('2026-05-01T14:00Z');
  const { clock, submit, finish } = simulation({ limit: '1/day,calendar' });
  for (const job of requests(2)) submit(job);
  clock.at(1000, () => vi.setSystemTime('2026-05-02T03:00Z'));
  expect((await finish()).spanMs).toBeLessThanOrEqual(61_000);
});

test('the ETA counts to the boundary, and then whole windows', async () => {
  const { clock, engine, submit, finish } = simulation({
    limit: '2/day,calendar',
    clock: clockAt('2026-05-01T21:00Z'),
  });
  for (const job of requests(6)) submit(job);
  await clock.until(clock.sleep(1000));
  const progress = Object.assign(new Progress(clock, undefined), { total: 6, done: 2 });
  expect(etaMs(engine.snapshot(), progress) / HOUR).toBeCloseTo(27, 2);
  expect((await finish()).spanMs / HOUR).toBeCloseTo(27, 2);
});

test('the library tells how long it is until midnight', async () => {
  setDate('2026-05-01T12:00Z');
  const limiter = createLimiter({ limit: '1/day,calendar=Asia/Kolkata' });
  onTestFinished(() => limiter.close());
  expect((await limiter.tryAcquire()).allowed).toBe(true);
  expect((await limiter.tryAcquire()).waitMs / HOUR).toBeCloseTo(6.5, 2);
});
