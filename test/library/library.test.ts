import { getEventListeners } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../../src/index.js';
import { sandbox } from '../support/cli.js';

function limiterOf(options) {
  const limiter = library.createLimiter(options);
  onTestFinished(() => limiter.close());
  return limiter;
}

test('it exports two names', () => {
  expect(Object.keys(library).sort()).toEqual(['RateMeter', 'createLimiter']);
});

test('a call that is made just before close() gets a permit that is free', async () => {
  const limiter = library.createLimiter({ limit: '3/h' });
  const calls = Promise.allSettled([
    limiter.acquire(),
    limiter.tryAcquire(),
    limiter.wrap(() => 1)(),
    limiter.acquire(),
  ]);
  await limiter.close();
  expect((await calls).map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled', 'fulfilled', 'rejected']);
});

test('acquire keeps the pace', async () => {
  const [limiter, startedAt] = [limiterOf({ rate: '20/s' }), performance.now()];
  await Promise.all([1, 2, 3].map(() => limiter.acquire()));
  expect(performance.now() - startedAt).toBeGreaterThanOrEqual(100);
});

test('tryAcquire says how long to wait, by key and cost', async () => {
  const limiter = limiterOf({ limit: '10/h' });
  const allowed = async (options) => (await limiter.tryAcquire(options)).allowed;
  expect([
    await allowed({ key: 'a', cost: 8 }),
    await allowed({ key: 'a', cost: 3 }),
    await allowed({ key: 'b', cost: 3 }),
    await allowed({ key: 'a', cost: 2 }),
  ]).toEqual([true, false, true, true]);
  expect((await limiter.tryAcquire({ key: 'a' })).waitMs).toBeGreaterThan(3_400_000);
  await expect(limiter.acquire({ cost: 11 })).rejects.toThrow('never fit');
});

test('a cost goes to the limit that counts it, and not to the count of calls', async () => {
  const limiter = limiterOf({ limit: ['2/h', '1000/h,cost=tokens'] });
  const allowed = async (cost) => (await limiter.tryAcquire({ cost })).allowed;
  expect([await allowed(900), await allowed(200), await allowed(100)]).toEqual([true, false, true]);
});

test('a signal, or closing, ends a wait', async () => {
  const limiter = limiterOf({ rate: '1/h' });
  await limiter.acquire();
  await expect(limiter.acquire({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({ name: 'TimeoutError' });
  const waiting = expect(limiter.acquire()).rejects.toThrow('closed');
  await limiter.close();
  await waiting;
});

test("wrap retries on permits, and then falls back or throws the function's own error", async () => {
  const [limiter, seen, failure] = [limiterOf({ limit: '4/h' }), [], new RangeError('no')];
  const fail = () => Promise.reject(failure);
  const wrapped = limiter.wrap(fail, {
    retries: 2,
    retryDelay: '1ms',
    onRetry: (error, attempt) => seen.push([error, attempt]),
    fallback: (error, id) => `${error.message} ${id}`,
  });
  expect([await wrapped(7), seen]).toEqual([
    'no 7',
    [
      [failure, 1],
      [failure, 2],
    ],
  ]);
  await expect(limiter.wrap(fail)()).rejects.toBe(failure);
  await expect(limiter.wrap(fail, { maxWait: '1s' })()).rejects.toThrow('over 4/h');
});

test('a program and a script share one named budget', async () => {
  const box = sandbox();
  const limiter = limiterOf({ limit: '2/h', name: 'api', store: box.path('db') });
  await limiter.acquire();
  expect((await box.run('wait --store db --name api --limit 2/h')).code).toBe(0);
  expect((await limiter.tryAcquire()).allowed).toBe(false);
});

test('a store that fails rejects the call, and the next call tries it again', async () => {
  const box = sandbox({ db: 'not a database, though long enough to look like one'.repeat(50) });
  const limiter = limiterOf({ limit: '2/h', store: box.path('db') });
  await expect(limiter.acquire()).rejects.toThrow("can't use the store");
  box.write('db', '');
  expect((await limiter.tryAcquire()).allowed).toBe(true);
});

test.each([
  [{ jobs: 0 }, 'jobs'],
  [{ rate: '10' }, 'Write 10/s'],
  [{ rat: '1/s' }, 'Did you mean "rate"'],
  [{ rate: '1/s', margin: 50 }, 'has no unit'],
])('%j is refused at once', (options, message) => {
  expect(() => library.createLimiter(options)).toThrow(message);
});

test('with no limit, only fetch can be used', () => {
  expect(() => library.createLimiter({}).wrap(() => 1)).toThrow('needs a rate or a limit');
});

test('a call counts from when the event loop could send its request', async () => {
  const limiter = library.createLimiter({ limit: '2/300ms' });
  const sentAt = [];
  const wrapped = limiter.wrap(async () => {
    await new Promise((resolve) => process.nextTick(resolve));
    // Work that keeps the loop busy for longer than the margin.
    if (sentAt.length === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    sentAt.push(performance.now());
  });
  await Promise.all([1, 2, 3].map(() => wrapped()));
  expect(sentAt[2] - sentAt[0]).toBeGreaterThanOrEqual(300);
});

test('any number of calls share one listener on their signal', async () => {
  const [limiter, control] = [library.createLimiter({ limit: '1/h' }), new AbortController()];
  const wrapped = limiter.wrap(() => 'ran', { signal: control.signal });
  const calls = Array.from({ length: 40_000 }, () => wrapped().catch((reason) => reason));
  await calls[0];
  expect(getEventListeners(control.signal, 'abort')).toHaveLength(1);
  control.abort('stop');
  expect(new Set(await Promise.all(calls))).toEqual(new Set(['ran', 'stop']));
  expect(getEventListeners(control.signal, 'abort')).toEqual([]);
});

test('close() works inside a wrapped function, and every other caller waits for the running calls', async () => {
  const [limiter, events] = [library.createLimiter({ limit: '9/s' }), []];
  let finish;
  const call = limiter.wrap(async () => {
    await limiter.close();
    await new Promise((resolve) => {
      finish = resolve;
    });
    events.push('call');
  })();
  await expect.poll(() => finish).toBeDefined();
  const closings = [1, 2].map(() => limiter.close().then(() => events.push('closed')));
  setTimeout(finish, 20);
  await Promise.all([call, ...closings]);
  expect(events).toEqual(['call', 'closed', 'closed']);
});
