import { expect, test } from 'vitest';
import { RouteTrie } from '../../src/servers/scopes/route-trie.js';
import { requests, simulate } from '../support/simulation.js';
import { scoped } from '../support/vendors.js';

const HOUR = 3_600_000;
const link = { latencyMs: 40, jitterMs: 10 };
const serving = (options) => {
  const answer = scoped(options);
  return ({ at }, task) => answer(at, task);
};
const at = (path, count, extra = {}) => requests(count, (n) => ({ url: `http://api.test/${path}/${n}`, ...extra }));
const as = (token, count) => requests(count, () => ({ headers: { authorization: token } }));
const lastAt = (arrivals, isMeant) => arrivals.findLast(isMeant).at;
const interleave = (...lists) => lists[0].flatMap((_, index) => lists.map((list) => list[index]));
const github = () =>
  serving({
    scopeOf: ({ url }) => (url.includes('/search') ? 'search' : 'core'),
    optionsOf: (scope) => (scope === 'search' ? { limit: 1, windowMs: 60_000 } : { limit: 5000, windowMs: HOUR }),
    extra: (scope) => ({ 'x-ratelimit-resource': scope }),
  });

test.each([
  ['first', [...at('search', 3), ...at('repos/a', 60)]],
  ['amid', [...at('repos/a', 30), ...at('search', 1), ...at('users', 30), ...at('search', 2)]],
])('a resource that is used up holds only its own requests: search comes %s', async (_, jobs) => {
  const { arrivals, refused } = await simulate(jobs, { ...link, server: github() });
  expect([refused, lastAt(arrivals, ({ url }) => !url.includes('search')) < 1000]).toEqual([0, true]);
  expect(Math.round(arrivals.at(-1).at / 60_000)).toBe(2);
});

test('routes that name different IETF policies each have their own', async () => {
  const used = { alpha: 0, beta: 0 };
  const server = ({ at, url }) => {
    const name = url.split('/')[3];
    const limit = name === 'alpha' ? 3 : 100;
    if (at >= 600_000) return {};
    used[name] += 1;
    const ratelimit = `"${name}";r=${Math.max(0, limit - used[name])};t=${Math.ceil(600 - at / 1000)}`;
    const headers = { ratelimit, 'ratelimit-policy': `"${name}";q=${limit};w=600` };
    return { status: used[name] > limit ? 429 : 200, headers };
  };
  const { arrivals, refused } = await simulate(interleave(at('alpha', 20), at('beta', 20)), { ...link, server });
  expect([refused, lastAt(arrivals, ({ url }) => url.includes('beta')) < 2000]).toEqual([0, true]);
});

test('routes with many names that draw on one resource are not each tried', async () => {
  const jobs = requests(40, (n) => ({ url: `http://api.test/${'abcdefghij'[n % 10]}${'xyzw'[Math.floor(n / 10)]}` }));
  const server = serving({
    scopeOf: () => '',
    optionsOf: () => ({ limit: 4, windowMs: 60_000 }),
    extra: () => ({ 'x-ratelimit-resource': 'core' }),
  });
  expect((await simulate(jobs, { ...link, server })).refused).toBeLessThanOrEqual(2);
});

test.each(['github', 'retry-after'])('one token is used up, and another goes on: %s', async (dialect) => {
  const server = serving({
    dialect,
    scopeOf: ({ headers }) => headers.authorization,
    optionsOf: (token) => ({ limit: token === 'a' ? 5 : 500, windowMs: HOUR }),
  });
  const { arrivals, outcomes } = await simulate([...as('a', 8), ...as('b', 100)], { ...link, server });
  expect([lastAt(arrivals, ({ seq }) => seq > 8) < 2000, new Set(outcomes).size]).toEqual([true, 1]);
});

test.each([{}, { limit: '1000/s' }])('two tokens with like quotas each get their own, under %j', async (options) => {
  const server = serving({
    scopeOf: ({ headers }) => headers.authorization,
    optionsOf: () => ({ limit: 30, windowMs: 60_000 }),
  });
  const { refused, spanMs } = await simulate(interleave(as('a', 60), as('b', 60)), { ...link, ...options, server });
  expect([refused, Math.round(spanMs / 60_000)]).toEqual([0, 1]);
});

test.each([2, 200])('%d tokens that share a quota are one scope', async (count) => {
  const server = serving({ scopeOf: () => '', optionsOf: () => ({ limit: 50, windowMs: 60_000 }) });
  const jobs = requests(200, (n) => ({ headers: { authorization: `t${n % count}` } }));
  const { refused, spanMs } = await simulate(jobs, { ...link, server });
  expect([refused <= (count > 2 ? 4 : 0), Math.round(spanMs / 60_000)]).toEqual([true, 3]);
});

test("each model has its own quota, and each of Discord's channels", async () => {
  const models = [
    ...at('chat', 6, { method: 'POST', body: { model: 'big' } }),
    ...at('chat', 4, { method: 'POST', body: { model: 'small' } }),
  ];
  const channels = [...at('channels/1/messages', 6), ...at('channels/2/messages', 4)];
  for (const [jobs, scopeOf, extra] of [
    [models, ({ body }) => `${body}`, undefined],
    [channels, ({ url }) => url.split('/')[4], () => ({ 'x-ratelimit-bucket': 'abc' })],
  ]) {
    const server = serving({ dialect: 'discord', scopeOf, optionsOf: () => ({ limit: 4, windowMs: 60_000 }), extra });
    const { arrivals, refused } = await simulate(jobs, { ...link, server });
    expect([refused, lastAt(arrivals, ({ seq }) => seq > 6) < 1000]).toEqual([0, true]);
  }
});

test.each([
  [
    'X',
    (left) => ({
      headers: { 'x-rate-limit-limit': '3', 'x-rate-limit-remaining': `${left}`, 'x-rate-limit-reset': '900' },
    }),
  ],
  [
    'Slack',
    (left) =>
      left < 0 ? { status: 429, headers: { 'retry-after': '900' }, body: '{"ok":false,"error":"ratelimited"}' } : {},
  ],
])('at %s each route has its own', async (_, answer) => {
  const used = { users: 0, posts: 0 };
  const server = ({ url, at }) => (at > 800_000 ? {} : answer(3 - ++used[url.split('/')[3]]));
  const { arrivals } = await simulate([...at('users', 5), ...at('posts', 3)], { ...link, jobs: 1, server });
  expect(lastAt(arrivals, ({ url }) => url.includes('posts'))).toBeLessThan(1000);
});

test.each([
  ['says that it is global', { 'retry-after': '30', 'x-ratelimit-global': 'true' }, [...as('a', 1), ...as('b', 5)]],
  ['has nothing to tell routes apart', { 'retry-after': '30' }, [...at('users', 1), ...at('posts', 5)]],
])('a refusal that %s holds every request', async (_, headers, jobs) => {
  const server = ({ at }) => (at < 1000 ? { status: 429, headers } : {});
  const { times } = await simulate(jobs, { ...link, server });
  expect(times[1]).toBeGreaterThan(30_000);
});

test('routes are remembered in bounded room', () => {
  const routes = new RouteTrie(0);
  for (let n = 0; n < 10_000; n++) routes.learn([`a${n}`, 'GET'], n % 2);
  expect(routes.routesTo(0, 10_000).length).toBeLessThan(256);
  expect([routes.find(['a1', 'GET']).value, routes.find(['a2', 'GET']).value]).toEqual([1, 0]);
});
