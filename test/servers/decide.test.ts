import { expect, test } from 'vitest';
import { StartHistory } from '../../src/servers/history.js';
import { describeCap } from '../../src/servers/pace/caps.js';
import { decide } from '../../src/servers/pace/decide.js';
import { decideInFlight, NO_EXTRA } from '../../src/servers/pace/in-flight.js';
import { Refusals } from '../../src/servers/pace/log.js';
import { withStrays } from '../support/rough-servers.js';
import { strict } from '../support/simulation.js';

/** What `decide` makes of requests that are sent at these times, each answered after 1 ms. */
function verdictOn(times, server, givenPerSecond = Number.POSITIVE_INFINITY) {
  const [history, refusals] = [new StartHistory(() => 10_000), new Refusals()];
  times.forEach((at, number) => {
    const start = { sentAt: at, seenAt: at + 1, repliedAt: at + 1, endedAt: at + 1, number };
    if ((server({ at }).status ?? 200) === 200) history.add(start);
    else refusals.add(start);
  });
  const facts = {
    priorCaps: [],
    currentCaps: [],
    hasPeers: false,
    jitterMs: 1,
    givenPerSecond,
    uncappedPerSecond: 1000,
  };
  return decide(refusals.log(history, 0), facts);
}

const every = (gapMs, count, from = 0) => Array.from({ length: count }, (_, index) => from + index * gapMs);
const capsOf = ({ limits }) => limits.map(({ cap, isConfirmed }) => [describeCap(cap), isConfirmed]);
const slowThenFast = [...every(100, 300), ...every(25, 300, 30_000)];

test.each([1, 4])('refusals that are as frequent at any pace are strays, %d in a row', (clump) => {
  const { limits, strays } = verdictOn(
    slowThenFast,
    withStrays(() => ({}), { share: 0.04, clump }),
  );
  expect([limits, strays.refused > 10]).toEqual([[], true]);
});

test('refusals that come only at the faster pace are a limit, and the strays beside them are left over', () => {
  const verdict = verdictOn(slowThenFast, withStrays(strict({ limit: 20 }), { share: 0.02 }));
  expect([capsOf(verdict), verdict.unexplained.length < 20]).toEqual([[['20/s', true]], true]);
});

test('a limit that is probable slows a run with no limit given, but only a confirmed one lowers a given limit', () => {
  const after = (count, given) => verdictOn(every(50, count), strict({ policy: 'gap', limit: 12 }), given);
  const counts = [4, 5, 6, 7, 8, 9, 10, 11, 12];
  const probable = counts.filter((count) => after(count).limits.length > 0 && after(count).noLimitProbability > 1e-3);
  expect(probable).not.toEqual([]);
  expect(probable.flatMap((count) => after(count, 20).limits)).toEqual([]);
  expect(after(40, 20).limits[0].cap.count).toBeLessThan(20);
});

test('one refusal is no limit', () => {
  expect(verdictOn(every(10, 200), ({ at }) => ({ status: at === 1230 ? 429 : 200 })).limits).toEqual([]);
});

test('while all is refused, it names the next time at which a usual window opens', () => {
  const times = [...every(10, 110), 2000, 5000, 10_000, 15_000, 30_000];
  expect(verdictOn(times, strict({ limit: 100, windowMs: 60_000 })).opensAt).toBe(60_001);
});

const full = { running: 16, slots: 16, room: 1008, needed: 500 };
const at64 = { ...full, running: 64, slots: 64, room: 960, baseMs: 100 };
const grown = { extra: 48, proven: 0, stepsBack: 0 };

test.each([
  ['grows fourfold', NO_EXTRA, full, 48],
  ['stops at twice what the limit needs', NO_EXTRA, { ...full, needed: 10 }, 4],
  ['stops at what the machine allows', NO_EXTRA, { ...full, room: 3 }, 3],
  ['stays at 64 until replies have come', grown, at64, 48],
  ['passes 64 when they are as quick as before', grown, { ...at64, latestMs: 110 }, 240],
  [
    'stays within 64 for a server that has queued',
    { extra: 34, proven: 25, stepsBack: 1 },
    { ...at64, running: 50, latestMs: 110 },
    48,
  ],
  ['goes back to the shared slots when they are slower', grown, { ...at64, latestMs: 400 }, 0],
])('the number in flight %s', (_, state, sample, extra) => {
  expect(decideInFlight(state, sample).extra).toBe(extra);
});

test('slower replies were a queue if they are quick again with few in flight, and otherwise slower work', () => {
  const slowed = decideInFlight(grown, { ...at64, latestMs: 320 });
  expect([100, 320].map((baseMs) => decideInFlight(slowed, { ...full, baseMs }))).toEqual([
    { extra: 4, proven: 20, stepsBack: 1 },
    { extra: 48, proven: 64, stepsBack: 0 },
  ]);
});
