import { expect, test } from 'vitest';
import { History } from '../../src/servers/history.js';
import { describeCap } from '../../src/servers/pace/caps.js';
import { decide } from '../../src/servers/pace/decide.js';
import { Refusals } from '../../src/servers/pace/log.js';
import { withStrays } from '../support/rough-servers.js';
import { strict } from '../support/simulation.js';

/** What `decide` makes of requests that are sent at these times, each answered after 1 ms. */
function verdictOn(times, server) {
  const [history, refusals] = [new History(() => 10_000), new Refusals()];
  times.forEach((at, number) => {
    const start = { sentAt: at, seenAt: at + 1, heardAt: at + 1, endedAt: at + 1, number };
    if ((server({ at }).status ?? 200) === 200) history.add(start);
    else refusals.add(start);
  });
  const facts = { told: [], hasPeers: false, isPaced: false, jitterMs: 1, openPerSecond: 1000 };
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

test('one refusal is no limit', () => {
  expect(verdictOn(every(10, 200), ({ at }) => ({ status: at === 1230 ? 429 : 200 })).limits).toEqual([]);
});

test('while all is refused, it names the next time at which a usual window opens', () => {
  const times = [...every(10, 110), 2000, 5000, 10_000, 15_000, 30_000];
  expect(verdictOn(times, strict({ limit: 100, windowMs: 60_000 })).opensAt).toBe(60_001);
});
