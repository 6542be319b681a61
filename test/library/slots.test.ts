import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { createLimiter } from '../../src/index.js';
import { sandbox } from '../support/cli.js';

function limiterOf(options) {
  const limiter = createLimiter(options);
  onTestFinished(() => limiter.close());
  return limiter;
}

test.each([false, true])('slots bounds the wrapped calls, failed ones too; shared: %s', async (isShared) => {
  const options = { slots: 2, ...(isShared && { name: 'api', store: sandbox().path('db') }) };
  let [running, peak] = [0, 0];
  async function call(index) {
    peak = Math.max(peak, ++running);
    await sleep(20);
    running -= 1;
    if (index % 2) throw new Error('odd');
  }
  const wrapped = Array.from({ length: isShared ? 2 : 1 }, () => limiterOf(options).wrap(call));
  const results = await Promise.allSettled(wrapped.flatMap((each) => [0, 1, 2, 3].map((index) => each(index))));
  expect([peak, results.filter(({ status }) => status === 'fulfilled').length]).toEqual([2, results.length / 2]);
});

test('maxWait and a signal end the wait for a slot', async () => {
  const limiter = limiterOf({ slots: 1 });
  const holder = new AbortController();
  const holding = limiter.wrap(() => sleep(60_000, 0, holder).catch(() => 0))();
  await expect(limiter.wrap(() => 1, { maxWait: '0' })()).rejects.toThrow('no shared slot is free');
  await expect(limiter.wrap(() => 1, { signal: AbortSignal.timeout(10) })()).rejects.toThrow(/timeout/);
  holder.abort();
  await holding;
  expect(await limiter.wrap(() => 1, { maxWait: '0' })()).toBe(1);
});

test('acquire, tryAcquire and a bad number are refused', async () => {
  const limiter = limiterOf({ slots: 1, rate: '1/s' });
  await expect(limiter.acquire()).rejects.toThrow('Use wrap');
  await expect(limiter.tryAcquire()).rejects.toThrow('Use wrap');
  expect(() => createLimiter({ slots: 0 })).toThrow(/^slots: /);
});
