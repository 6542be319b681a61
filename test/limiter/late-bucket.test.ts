import { expect, test } from 'vitest';
import { chargesFor } from '../../src/limiter/counter.js';
import { MemoryStore } from '../../src/stores/memory.js';
import { SimClock } from '../support/sim-clock.js';
import { EPOCH, limitsOf } from '../support/simulation.js';

test.each([0, 30, 400])('a bucket gives all its tokens, and no more, to starts that leave %i ms late', (lateMs) => {
  const clock = new SimClock();
  clock.time = EPOCH;
  const store = new MemoryStore(clock);
  const charges = limitsOf({ limit: '1/h,bucket=3' }).flatMap((limit) => chargesFor(limit, '', 1, {}));
  const [{ counter, marginMs }] = charges;
  const granted = [1, 2, 3, 4].map(() => {
    const { blockedBy, readings } = store.transact({ charges, corrections: [], pauses: [] });
    if (blockedBy >= 0) return false;
    const from = readings[0].now + marginMs;
    const correction = { counter, cost: 1, mark: readings[0].mark, from, to: from + lateMs };
    clock.time += lateMs;
    store.transact({ charges: [], corrections: [correction], pauses: [] });
    clock.time += 100;
    return true;
  });
  expect(granted).toEqual([true, true, true, false]);
});
