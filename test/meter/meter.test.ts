import { Chalk } from 'chalk';
import { expect, test } from 'vitest';
import { etaMs } from '../../src/meter/eta.js';
import { frameOf } from '../../src/meter/frame.js';
import { layOut } from '../../src/meter/layout.js';
import { PlainView } from '../../src/meter/plain-view.js';
import { Progress, tightestLimit } from '../../src/meter/progress.js';
import { RateMeter } from '../../src/meter/rate-meter.js';
import { SimClock } from '../support/sim-clock.js';
import { limitsOf, requests, simulation } from '../support/simulation.js';

const noColour = new Chalk({ level: 0 });

function metered(count, options) {
  const clock = new SimClock();
  const progress = new Progress(clock, tightestLimit(limitsOf(options)));
  progress.total = count;
  const run = simulation({
    clock,
    onResult: (result) => progress.noteEnd(result),
    ...options,
  });
  run.engine.on('job', ({ permit }) => permit && progress.noteStart(permit));
  for (const job of requests(count)) run.submit(job);
  const frameAt = async (ms) => {
    await clock.until(clock.sleep(ms - clock.now()));
    const state = run.engine.snapshot();
    return frameOf(state, progress, etaMs(state, progress));
  };
  return { ...run, progress, frameAt };
}

test('a slow pace says at once why nothing starts, and that --burst exists, at 60 columns', async () => {
  const lines = layOut(await metered(30, { rate: '15/900s' }).frameAt(2000), [], 60, noColour);
  expect(lines[0]).toMatch(/1\/30 .*ETA 28m 58s/);
  expect(lines[2]).toBe(' next start in 58s: 15/900s · --burst 15 starts 15 at once');
});

test.each([
  [{ latencyMs: 9000, adapt: false }, 'all 16 slots busy: raise --jobs'],
  [{ server: () => ({ status: 429, headers: { 'retry-after': '30' } }) }, 'next start in 29s: api.test asked for 30s'],
  [{ server: () => ({ status: 500 }), policy: { retryDelay: 9000, jitter: false } }, 'next retry in 8s'],
])('what it is waiting for: %#', async (options, text) => {
  expect((await metered(30, options).frameAt(1000)).waiting.text).toBe(text);
});

test.each([
  { rate: '10/s' },
  { limit: '100/min' },
  { limit: '100/h,fixed' },
  { limit: '1/s,bucket=50' },
  { rate: '10/s', limit: '200/day' },
])('the ETA under %j comes true', async (limits) => {
  const { frameAt, finish } = metered(450, { ...limits, latencyMs: 1 });
  const frame = await frameAt(5000);
  expect((frame.etaMs + 5000) / (await finish()).times.at(-1)).toBeCloseTo(1, 1);
});

test('no line is too wide at any width, and none can steer the terminal', async () => {
  const frame = {
    ...(await metered(30, { rate: '15/900s' }).frameAt(1)),
    total: 2_000_000,
    done: 1_999_999,
    retrying: 12,
    waiting: { text: `\x1b[2J${'x'.repeat(200)}` },
  };
  for (let columns = 10; columns <= 200; columns++) {
    for (const line of layOut(frame, [1, 2], columns, noColour))
      expect([line.length < columns, line.includes('\x1b')]).toEqual([true, false]);
  }
});

test('a log gets a line at the start of a long wait, and every 30 s', async () => {
  const said = [];
  const { clock, engine, progress, frameAt } = metered(2, { rate: '1/100s' });
  new PlainView(
    engine,
    progress,
    { say: (line) => said.push([clock.now(), line]) },
    { longWaitMs: 5000, onNeedTotal: () => undefined },
  );
  await frameAt(70_000);
  expect(said.map(([at]) => at)).toEqual([200, 30_200, 60_200]);
  expect(said[0][1]).toMatch(/^1\/2 .*next start in 1m 40s: 1\/100s$/);
});

test('a RateMeter gives the rate over its window, and falls to 0', () => {
  let now = 0;
  const meter = new RateMeter({ window: '2s', now: () => now });
  for (; now < 10_000; now += 100) meter.mark(2);
  now -= 50;
  expect([meter.perSecond, meter.total]).toEqual([20, 200]);
  now += 2000;
  expect(meter.perSecond).toBe(0);
});
