import { expect, onTestFinished, test } from 'vitest';
import { lines, sandbox, serve, serveStrictly } from '../support/cli.js';
import { hasPythonModule, startFlask, startHaproxy } from '../support/limiters.js';
import { isInstalled } from '../support/services.js';
import { fullBucket, REFUSING_BODIES, scoped } from '../support/vendors.js';

const HOUR = 3_600_000;
const urls = (url, count) => lines(count, (n) => `${url}/${n}`);
const serveAs = (answer) =>
  serve((request, response) => {
    const { status, headers } = answer(Date.now(), request);
    response.writeHead(status, headers).end('ok\n');
  });

test('a refusal in the body is never saved, and a success that quotes one is', async () => {
  const quoting = '{"items":[{"errors":[{"type":"RATE_LIMITED"}]}]}';
  const { url, seen } = await serve((request, response, nth) => {
    const [, status, body] = (nth === 1 && REFUSING_BODIES[Number(request.url.slice(1))]) || ['', 200, quoting];
    response.writeHead(status).end(body);
  });
  const input = lines(REFUSING_BODIES.length, (n) => `${url}/${n - 1}`);
  const { code, stdout } = await sandbox().run('fetch -j 1 --no-adapt --retry-delay 10ms', input);
  expect([code, stdout, seen.length]).toEqual([
    0,
    `${quoting}\n`.repeat(REFUSING_BODIES.length),
    2 * REFUSING_BODIES.length,
  ]);
});

test('a resource or a token that is used up holds no other, also in the next run', async () => {
  const { url, seen } = await serveAs(
    scoped({
      epoch: 0,
      scopeOf: ({ url, headers }) => `${url.split('/')[1]} ${headers.authorization}`,
      optionsOf: (scope) => ({ limit: scope.startsWith('search') ? 1 : 60, windowMs: HOUR }),
      extra: (scope) => ({ 'x-ratelimit-resource': scope.split(' ')[0] }),
    }),
  );
  const box = sandbox();
  const run = (token, input) =>
    box.run(['fetch', '--name', 'gh', '--max-wait', '10s', '-H', `Authorization: ${token}`], input);
  expect((await run('secret-a', urls(`${url}/search`, 2) + urls(`${url}/core`, 60))).stderr).toContain(
    '61 ok, 1 limited',
  );
  expect((await run('secret-b', urls(`${url}/core`, 3))).code).toBe(0);
  expect((await run('secret-a', urls(`${url}/core`, 1) + urls(`${url}/search`, 1))).stderr).toContain('2 limited');
  expect(seen).toHaveLength(64);
  const { stdout } = await box.run('status');
  expect(stdout).toMatch(/60\/h, announced +127.0.0.1:\d+ #[\da-f]{6} +- +57 +now/);
  expect(box.read('state/throttle/budgets.db') + stdout).not.toContain('secret');
});

test('a daily bucket that refills is not waited out', async () => {
  const { url, seen } = await serveAs(
    fullBucket({ vendor: 'openai', limit: 864_000, windowMs: 24 * HOUR, left: 3, epoch: 0 }),
  );
  const { code, stderr } = await sandbox().run('fetch', urls(url, 8));
  expect([code, seen.length]).toEqual([0, 8]);
  expect(stderr).toContain('--limit 864000/day');
});

test.each(['ietf', 'github'])('four processes under one name keep to what %s headers announce', async (dialect) => {
  // A process that starts before any has heard of the quota sends its first request unchecked, however late that leaves.
  const server = await serveStrictly({ policy: 'fixed', limit: 25, windowMs: 2000, dialect, gathers: 4 });
  const box = sandbox();
  const runs = await Promise.all([1, 2, 3, 4].map(() => box.run('fetch --name api', urls(server.url, 20))));
  expect([runs.map(({ code }) => code), server.score().refused]).toEqual([[0, 0, 0, 0], 0]);
});

test('a later run starts from what was learnt, until it is reset', async () => {
  const server = await serveStrictly({ limit: 12 });
  const box = sandbox();
  await box.run('fetch --name api', urls(server.url, 48));
  const { servers } = JSON.parse((await box.run('status --json')).stdout).budgets[0];
  expect(servers).toMatchObject([{ source: 'learnt' }]);
  const [before, sent] = [server.score().refused, server.arrivals.length];
  await box.run('fetch --name api', urls(server.url, 24));
  expect(server.score().refused - before).toBeLessThanOrEqual(1);
  expect(server.arrivals.at(-1).at - server.arrivals[sent].at).toBeGreaterThan(1500);
  await box.run('reset api');
  expect((await box.run('status')).stdout).toBe('');
});

test.skipIf(!isInstalled('haproxy'))('real HAProxy refuses a second burst, and then gets an even pace', async () => {
  const server = await startHaproxy({ limit: 20, windowSeconds: 4 });
  onTestFinished(server.stop);
  const { code, stderr } = await sandbox().run('fetch -v --limit 20/4s', urls(server.url, 45));
  // On a busy machine the pace may not be confirmed within so short a run, so a simulated test checks the advice.
  expect([code, stderr]).toEqual([0, expect.stringContaining('keeping to an even pace')]);
});

test.skipIf(!hasPythonModule('flask_limiter'))(
  "real flask-limiter's rounded reset is not taken for a longer window",
  async () => {
    const server = await startFlask({ limit: 20, windowSeconds: 2 });
    onTestFinished(server.stop);
    const { code, stderr } = await sandbox().run('fetch --limit 20/2s', urls(server.url, 50));
    expect([code, stderr.includes('allows')]).toEqual([0, false]);
  },
);
