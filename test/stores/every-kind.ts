// One history that leaves something in every stored field of every kind of counter, and the questions to ask after it.
// The samples called *-every-kind are what commit df8990d stored for it, and what it answered.
import { chargesFor, pauseCounter, withoutDuplicates } from '../../src/limiter/counter.js';
import { limitsOf } from '../support/simulation.js';

const START = Date.UTC(2026, 0, 1);
const MIN = 60_000;
const KINDS = [
  { rate: '6/h' },
  { rate: '6/h,label=burst', burst: 3 },
  { rate: '6/h,label=grid', grid: true },
  { limit: '3/h,per=host', key: 'api.test' },
  { limit: '100/h,cost=tokens', cost: 12.5 },
  { limit: '5/2h,label=rule', scope: '0123456789ab' },
  { limit: '4/30m,fixed' },
  { limit: '2/day,fixed,label=a|b' },
  { limit: '2/h,bucket=3' },
  { limit: ['1/2h,bucket=9', '4/2h,bucket=2'] },
];
const PAUSE = pauseCounter('http://api.test', 'api.test');

function chargesOf({ key = '', cost = 1, scope, grid, ...limits }) {
  return withoutDuplicates(
    limitsOf(limits).flatMap((limit) => chargesFor({ ...limit, scope }, key, cost, { marginMs: 2000, grid })),
  );
}

const transact = (store, request) => store.transact({ charges: [], corrections: [], pauses: [], ...request });

/** `time.now` is the store's clock. */
export async function writeHistory(store, time) {
  for (const minute of [0, 11, 29.99, 29.99]) {
    time.now = START + minute * MIN;
    for (const charges of KINDS.map(chargesOf)) {
      const { blockedBy, readings } = await transact(store, { charges, claimant: { owner: 'a', patienceMs: 1e9 } });
      if (blockedBy >= 0 || minute !== 11) continue;
      const corrections = charges.map(({ counter, cost, marginMs }, index) => {
        const { mark, now } = readings[index];
        return { counter, cost, mark, from: now + marginMs, to: now + 300 };
      });
      await transact(store, { corrections: corrections.filter(({ counter }) => !counter.graceMs) });
    }
  }
  // The clock steps back under a pause.
  await transact(store, { pauses: [{ counter: PAUSE, waitMs: 20 * MIN }] });
  time.now -= MIN;
  await transact(store, { pauses: [{ counter: PAUSE, waitMs: MIN }] });
}

/** Each kind's wait, use and reset in milliseconds, as the history runs out. */
export async function answersAfter(store, time) {
  const answers = [];
  for (const minute of [30, 31, 45, 61, 75, 125]) {
    time.now = START + minute * MIN;
    for (const charges of [...KINDS.map(chargesOf), [{ counter: PAUSE, cost: 0, marginMs: 0 }]]) {
      const { readings } = await transact(store, { charges, claimant: { owner: 'b', patienceMs: 0 } });
      const numbers = readings.flatMap(({ waitMs, used, resetMs }) => [waitMs, used, resetMs]);
      answers.push(`${minute}m ${charges[0].counter.id}: ${numbers.map((each) => +each.toFixed(2)).join(' ')}`);
    }
  }
  return answers;
}
