import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import Database from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { httpTask } from '../../src/job/http-task.js';
import { NO_FIELDS } from '../../src/job/job.js';
import { discardResult, resultWithoutAttempt } from '../../src/job/result.js';
import { Spool } from '../../src/job/spool.js';
import { cacheLayer } from '../../src/layers/cache.js';
import { eventually, sandbox } from '../support/cli.js';

/** The server that the sample's answers came from. Nothing is sent to it. */
const ORIGIN = 'http://127.0.0.1:39871';
const jobOf = (task) => ({ seq: 1, input: '', task, fields: NO_FIELDS });
const get = (path) => jobOf(httpTask('GET', ORIGIN + path));

/** Opens the sample of version 1. Never write that again: add the next version's. */
async function sample(moreSql = '') {
  const box = sandbox();
  const sql = readFileSync(new URL('../stores/formats/cache-v1.sql', import.meta.url), 'utf8');
  new Database(box.path('c.db')).exec(sql + moreSql);
  const notices = [];
  const cache = await Cache.open(box.path('c.db'), { rules: [], onNotice: (message) => notices.push(message) });
  onTestFinished(() => cache.close());
  return { box, cache, notices, send: cacheLayer(cache, () => false)(async () => undefined) };
}

test('a cache of version 1 gives its answers', async () => {
  const { box, send } = await sample();
  const textOf = async (job) => {
    const result = await send(job);
    onTestFinished(() => discardResult(result));
    return (await buffer(result.attempt.stdout.read())).toString();
  };
  const headers = { authorization: 'Bearer sample-token', 'content-type': 'text/plain' };
  expect(await textOf(get('/plain'))).toBe('GET /plain');
  expect(await textOf(get('/large'))).toHaveLength(2 ** 20 + 1);
  expect((await send(get('/old'))).task.url).toBe(`${ORIGIN}/new`);
  expect(await textOf(jobOf(httpTask('POST', `${ORIGIN}/post`, headers, Buffer.from('a=1'))))).toBe(
    'POST /post Bearer sample-token',
  );
  expect(await textOf(jobOf({ kind: 'command', command: 'echo out; echo err >&2' }))).toBe('out\n');
  expect((await box.run(`fetch --cache c.db --dry-run --paginate ${ORIGIN}/items`)).stdout).toContain('# cached');
});

test('hits wait while earlier ones have not been released', async () => {
  const { send } = await sample();
  const results = [];
  for (let count = 0; count < 100; count++)
    void send(get('/plain'), { holdsSlot: true }).then((result) => results.push(result));
  await nextTurn();
  expect(results).toHaveLength(16);
  results[0].release();
  results[0].release();
  await nextTurn();
  expect(results).toHaveLength(17);
});

test('a damaged answer, or one that lacks a part, is a miss', async () => {
  const { send, notices } = await sample(
    "DELETE FROM parts WHERE position = 1; UPDATE answers SET record = X'7b0a' WHERE parts_id IS NULL;",
  );
  expect([await send(get('/large')), await send(get('/plain'))]).toEqual([undefined, undefined]);
  expect(notices).toEqual([expect.stringContaining("can't read an answer")]);
});

test('the parts that a killed process left are deleted once they are old', async () => {
  const { cache } = await sample(`INSERT INTO drafts VALUES ('old', 0), ('new', ${Date.now()});
    INSERT INTO parts VALUES ('old', 0, X'01'), ('new', 0, X'01');`);
  expect([await cache.database.getPart('old', 0), await cache.database.getPart('new', 0)]).toEqual([
    undefined,
    Buffer.of(1),
  ]);
});

test('answers are kept again once a full disk has room', async () => {
  const { cache } = await sample();
  const put = () => cache.database.put('key', { storedAt: 0, partsId: null, record: Buffer.alloc(100_000) });
  cache.database.connection.exec('PRAGMA max_page_count = 1');
  await expect(put()).rejects.toThrow('full');
  cache.database.connection.exec('PRAGMA max_page_count = 100000');
  await put();
  expect((await cache.database.get('key')).record).toHaveLength(100_000);
});

test.each([
  [500, 29],
  [404, 1],
])('after a job fails with %d, %d that ask the same are sent on, and one answer serves all', async (status, count) => {
  const { cache } = await sample();
  const queued = [];
  const engine = (job) =>
    new Promise((resolve) => {
      job.signal?.addEventListener('abort', () => resolve(undefined));
      queued.push((outcome, status) => {
        const reply = { status, statusText: '', headers: {} };
        resolve({
          ...resultWithoutAttempt(outcome),
          attempts: 4,
          task: job.task,
          attempt: { reply, stdout: new Spool() },
        });
      });
    });
  const send = cacheLayer(cache, () => false)(engine);
  const results = Array.from({ length: 30 }, () => send(get('/new')));
  await eventually(() => queued.length > 0);
  queued.shift()('failed', status);
  await eventually(() => queued.length >= count);
  queued[0]('ok', 200);
  const hits = (await Promise.all(results)).filter(({ cached }) => cached);
  expect([queued.length, hits.length]).toEqual([count, 28]);
});
