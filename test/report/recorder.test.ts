import { expect, test } from 'vitest';
import { resultWithoutAttempt } from '../../src/job/result.js';
import { barsOf } from '../../src/report/charts.js';
import { Histogram } from '../../src/report/histogram.js';
import { Recorder } from '../../src/report/recorder.js';
import { requests, simulation } from '../support/simulation.js';

async function record(jobs, options, after = () => undefined) {
  const run = simulation(options);
  const recorder = new Recorder(run.engine, run.clock, (text) => text);
  for (const job of jobs) run.submit(job);
  await run.finish();
  after(recorder);
  return recorder.finish();
}
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const between = (from, to, answer) => (arrival) => (arrival.at > from && arrival.at < to ? answer : {});

test.each([
  ['limit', { rate: '1/s' }],
  ['slots', { jobs: 2, latencyMs: 1000 }],
  ['pause', { rate: '10/s', server: between(1000, 1200, { status: 429, headers: { 'retry-after': '200' } }) }],
  ['outage', { rate: '10/s', maxOutageMs: 600_000, server: between(1000, 200_000, { status: 502 }) }],
])('the time goes to %s', async (activity, options) => {
  const { timeMs, elapsedMs, outages } = await record(requests(100), options);
  expect(timeMs[activity] / elapsedMs).toBeGreaterThan(0.85);
  expect(sum(Object.values(timeMs))).toBeCloseTo(elapsedMs);
  expect(outages.count).toBe(activity === 'outage' ? 1 : 0);
});

test('an outage that the last jobs of a list stop waiting for is listed', async () => {
  const { outages } = await record(requests(100), { rate: '10/s', server: between(1000, 1e9, { status: 502 }) });
  expect(outages).toMatchObject({ count: 1, longest: [{ cause: 'HTTP 502', gaveUp: true }] });
});

test('a job that fails alone is no outage', async () => {
  const server = ({ seq }) => (seq === 5 ? { status: 500 } : {});
  const { outages, attempts, retries } = await record(requests(50), { rate: '10/s', server });
  expect([outages.count, attempts.ok, attempts.failed, retries[0].count]).toEqual([0, 49, 4, 3]);
});

test('a long run with many origins and causes stays small, and its totals exact', async () => {
  const jobs = requests(2500, (index) => ({ url: `http://h${index}.test/` }));
  const figures = await record(jobs, { rate: '1/s' }, (recorder) => {
    for (let index = 0; index < 6000; index++)
      recorder.noteEnd('in:1', 'job', resultWithoutAttempt('failed', index < 5000 ? `cause ${index}` : 'late'));
  });
  expect(sum(figures.timeline.steps.map(({ starts }) => starts))).toBe(2500);
  expect(sum(figures.origins.map(({ attempts }) => attempts.ok))).toBe(2500);
  expect(sum(figures.failures.map(({ count }) => count))).toBe(6000);
  expect(figures.failures[0]).toMatchObject({ cause: 'late', count: 1000 });
  expect([figures.origins.length, figures.failures.length]).toEqual([51, 21]);
  expect(figures.timeline.steps.length).toBeLessThanOrEqual(240);
});

test('percentiles are within their stated error', () => {
  const histogram = new Histogram();
  for (let ms = 1; ms <= 10_000; ms++) histogram.add(ms);
  const { p50Ms, p90Ms, p99Ms } = histogram.latency;
  for (const ratio of [p50Ms / 5000, p90Ms / 9000, p99Ms / 9900]) expect(Math.abs(ratio - 1)).toBeLessThan(0.022);
});

test.each([
  ['an even pace', { rate: '10/s' }, 30],
  ['bursts', { limit: '10/s' }, 30],
  ['a long run', { limit: '10/s' }, 300],
])('no bar crosses the line of a limit that was kept, with %s', async (_, options, count) => {
  const figures = await record(requests(count), options);
  const { bars, allowed = Infinity } = barsOf({ ...figures, limit: { perSecond: 10, periodMs: 1000 } });
  expect(Math.max(...bars.map(({ starts }) => starts))).toBeLessThanOrEqual(allowed);
  expect(allowed === Infinity).toBe(options.limit !== undefined && count === 30);
});
