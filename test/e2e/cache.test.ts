import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import Database from 'libsql';
import { describe, expect, test } from 'vitest';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';

const json = (response, body, headers = {}, status = 200) =>
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
const fetchIn = (box) => (args, input) => box.run(`fetch --cache c.db ${args}`, input);
const storedText = (box) =>
  readdirSync(box.folder)
    .filter((name) => name.startsWith('c.db'))
    .map((name) => readFileSync(box.path(name), 'latin1'))
    .join('');

test('600 rows with 21 postcodes cost 21 requests, and another column later costs none', async () => {
  const { url, seen } = await serve(({ url }, response) => json(response, { town: `t${url}`, ward: `w${url}` }));
  const box = sandbox({ 'rows.csv': `id,code\n${lines(600, (n) => `${n},${n % 21}`)}` });
  const run = (flags) => fetchIn(box)(`-k --url ${url}/{code} ${flags} rows.csv`);
  expect((await run('--dry-run -q')).stderr).toContain('579 from the cache, 21 to send');
  expect(box.has('c.db')).toBe(false);

  const first = await run('--column town');
  expect(first.stdout).toBe(`id,code,town\n${lines(600, (n) => `${n},${n % 21},t/${n % 21}`)}`);
  expect(first.stderr).toMatch(/600 ok.*579 from the cache/);
  expect((await run('--dry-run -q --expect nothing')).stderr).toContain('21 to send');
  expect((await run('--dry-run')).stdout.match(/# cached/g)).toHaveLength(600);
  const second = await run('--column ward --limit 1/day --resume j --report r.json');
  expect(second.stdout).toBe(`id,code,ward\n${lines(600, (n) => `${n},${n % 21},w/${n % 21}`)}`);
  expect([seen.length, JSON.parse(box.read('r.json')).cached]).toEqual([21, 600]);
  expect(statSync(box.path('c.db')).mode & 0o777).toBe(0o600);
});

test("the method, body, headers and a rule's headers each make another question", async () => {
  const { url, seen } = await serve((_, response) => response.end(String(seen.length)));
  const rules = [{ match: { field: { who: 'b' } }, header: ['X-Api-Key: key-of-b'] }];
  const box = sandbox({ '.throttlerc.json': { rules } });
  const jobs = [
    {},
    { method: 'POST', body: 'a' },
    { method: 'POST', body: 'b' },
    { headers: { a: '1' } },
    { who: 'b' },
  ];
  const input = lines(10, (n) => JSON.stringify({ url, ...jobs[(n - 1) % 5] }));
  const records = (await fetchIn(box)('-k --json', input)).records();
  expect(seen).toHaveLength(5);
  expect(records.slice(5).map(({ body, cached, attempts }) => [body, cached, attempts])).toEqual(
    records.slice(0, 5).map(({ body }) => [body, true, 0]),
  );
});

test('a command is run once, and both its outputs are replayed, also after -o /dev/null', async () => {
  const box = sandbox();
  const command = 'echo ran >> log; seq 50000; echo warned >&2\n';
  await box.run('run --cache c.db -o /dev/null', command);
  const { stdout, stderr } = await box.run('run -q --cache c.db', command);
  expect([stdout, stderr, box.read('log')]).toEqual([lines(50000, String), 'warned\n', 'ran\n']);
});

test('credentials are in the key, and are not stored even where an answer quotes them', async () => {
  const { url, seen } = await serve(({ headers }, response) =>
    json(response, { you: headers.authorization }, { 'set-cookie': 'sid=cookie-value', link: headers.authorization }),
  );
  const box = sandbox();
  const run = (token) => box.run(['fetch', '--cache', 'c.db', '-H', `Authorization: Bearer ${token}`, url]);
  for (const token of ['first-secret', 'other-secret', 'first-secret'])
    expect((await run(token)).stdout).toBe(`{"you":"Bearer ${token}"}\n`);
  expect(seen).toHaveLength(2);
  expect(storedText(box)).not.toMatch(/-secret|cookie-value/);
});

test('all the tokens of one auth command are one credential', async () => {
  const { url, seen } = await serve();
  const box = sandbox();
  for (const command of ['echo token-$$', 'echo token-$$', 'echo other-$$'])
    await box.run(['fetch', '--cache', 'c.db', '--auth-command', command, url]);
  expect(seen).toHaveLength(2);
  expect(storedText(box)).not.toMatch(/token-|other-/);
});

test('a variable that a command or an auth command names is in the key, and others are not', async () => {
  const { url, seen } = await serve(({ headers }, response) => response.end(headers.authorization.slice(-3)));
  const box = sandbox({ job: 'echo ran >> log; echo $WHO\n' });
  for (const [OTHER, WHO] of Object.entries(['ann', 'bob', 'ann'])) {
    const env = { WHO, OTHER, API_TOKEN: `secret-of-${WHO}` };
    const { stdout } = await box.shell(
      `throttle fetch --cache c.db --auth-command 'echo \${API_TOKEN}' ${url}; throttle run --cache c.db job`,
      { env },
    );
    expect(stdout).toBe(`${WHO}\n${WHO}\n`);
  }
  expect([seen.length, box.read('log')]).toEqual([2, 'ran\nran\n']);
  expect(storedText(box)).not.toContain('secret-of');
});

test('an answer that fails --expect is neither served nor kept', async () => {
  const { url, seen } = await serve((_, response, count) => json(response, { count }));
  const run = fetchIn(sandbox());
  await run(url);
  expect((await run(`--expect count=3 --retries 0 ${url}`)).code).toBe(1);
  expect((await run(url)).stdout).toBe('{"count":1}\n');
  expect([(await run(`--expect count=3 ${url}`)).stdout, seen.length]).toEqual(['{"count":3}\n', 3]);
});

test("an accepted 404 is served only to a run that accepts it, and a fallback's answer is not kept", async () => {
  const { url, seen } = await serve((_, response) => json(response, {}, {}, 404));
  const run = fetchIn(sandbox());
  expect((await run(`--fallback true ${url}`)).stderr).toContain('1 fallback');
  await run(`--accept 404 ${url}`);
  expect((await run(`--accept 404 --json ${url}`)).records()).toMatchObject([{ status: 404, cached: true }]);
  expect([(await run(url)).code, seen.length]).toEqual([1, 3]);
});

test('when the request that others wait for fails, the next one asks, and every job ends', async () => {
  const { url, seen } = await serve((request, response, count) =>
    json(response, {}, {}, request.url === '/never' || count === 1 ? 404 : 200),
  );
  const { stderr } = await fetchIn(sandbox())(
    '-q',
    lines(40, (n) => `${url}/${n % 2 ? 'once' : 'never'}`),
  );
  expect(stderr).toContain('19 ok, 21 failed');
  expect(seen.filter((each) => each.url === '/once')).toHaveLength(2);
});

test('a stop ends the jobs that wait for a request, and no more than a bound of them were read', async () => {
  let answer;
  const { url, seen } = await serve((_, response) => {
    answer = () => response.end('late');
  });
  const running = sandbox().start('fetch --cache c.db', { input: lines(40_000, () => url) });
  await eventually(() => answer);
  running.child.kill('SIGINT');
  await eventually(() => running.stderr !== '');
  answer();
  const { code, stdout, stderr } = await running.ended;
  expect([code, stdout, seen.length]).toEqual([130, 'late\n', 1]);
  expect(stderr).toMatch(/at least (10,000|\d?,?\d{1,3}) not started|the rest of the input not read/);
});

test('a large body goes from the cache to -o, and parts of a replaced one are deleted', async () => {
  const body = randomBytes(3 << 20);
  const { url, seen } = await serve((_, response) => response.end(body));
  const box = sandbox();
  const partBytes = () => new Database(box.path('c.db')).prepare('SELECT sum(length(bytes)) FROM parts').raw().get();
  await fetchIn(box)(
    '-o out/{#}',
    lines(3, () => url),
  );
  expect(readdirSync(box.path('out')).map((name) => readFileSync(box.path(`out/${name}`)).equals(body))).toEqual([
    true,
    true,
    true,
  ]);
  expect(seen).toHaveLength(1);
  await fetchIn(box)(`--cache-for 1ms -o again ${url}`);
  expect([seen.length, partBytes()]).toEqual([2, [body.length]]);
});

test('when the file can grow no more, every job still gets its answer', async () => {
  const { url } = await serve(({ url }, response) => response.end(url.padEnd(url === '/last' ? 9 : 50_000, '.')));
  const box = sandbox({ urls: `${lines(20, (n) => `${url}/${n}`)}${url}/last\n` });
  const full = await box.shell('trap "" XFSZ; ulimit -f 400; throttle fetch -k --cache c.db urls');
  expect([full.code, full.lines().length]).toEqual([0, 21]);
  expect(full.stderr).toMatch(/can't keep an answer in the cache c.db.*\n.*answers could not be kept/);
  const later = await fetchIn(box)('-k urls');
  expect([later.stdout === full.stdout, later.stderr]).toEqual([true, expect.stringContaining('from the cache')]);
});

test('processes that start together share one file', async () => {
  const { url, seen } = await serve();
  const run = fetchIn(sandbox());
  const list = (from, count) => lines(count, (n) => `${url}/${from + n}`);
  const runs = await Promise.all([0, 50, 100].map((from) => run('-q', list(from, 50))));
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, '']));
  expect([(await run('-k', list(0, 150))).stdout, seen.length]).toEqual([lines(150, (n) => `/${n}`), 150]);
});

test('a file that is no cache is refused before anything is sent, and left untouched', async () => {
  const { url, seen } = await serve();
  const box = sandbox({ text: 'my notes\n' });
  new Database(box.path('other')).exec('CREATE TABLE mine (a)');
  new Database(box.path('newer')).exec('PRAGMA application_id = 0x74687263; PRAGMA user_version = 2');
  for (const [name, problem] of Object.entries({ text: 'kind of file', other: 'another kind', newer: 'version 2' })) {
    const before = readFileSync(box.path(name));
    expect(await box.run(`fetch --cache ${name} ${url}`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(problem),
    });
    expect(readFileSync(box.path(name))).toEqual(before);
  }
  for (const flags of ['--cache-for 1h', '--cache j --resume j'])
    expect((await box.run(`fetch ${flags} ${url}`)).code).toBe(2);
  expect(seen).toEqual([]);
});

test('--cache-for asks again with the validator, and a 304 gives the stored answer', async () => {
  const modified = 'Thu, 01 Jan 2026 00:00:00 GMT';
  const { url, seen } = await serve(({ url, headers }, response, count) => {
    if (url !== '/changed' && (headers['if-none-match'] === '"1"' || headers['if-modified-since'] === modified))
      return response.writeHead(304).end();
    json(response, { count }, url === '/date' ? { 'last-modified': modified } : { etag: `"${count}"` });
  });
  const box = sandbox();
  const run = (age) =>
    fetchIn(box)(`-k --json --select count --cache-for ${age} ${url}/tag ${url}/date ${url}/changed`);
  await run('1h');
  new Database(box.path('c.db')).exec('UPDATE answers SET stored_at = stored_at - 7200000');
  expect(
    (await run('1h')).records().map(({ value, status, cached, attempts }) => [value, status, cached, attempts]),
  ).toEqual([
    [1, 200, true, 1],
    [1, 200, true, 1],
    [2, 200, undefined, 1],
  ]);
  expect([(await run('1h')).stderr, seen.length]).toEqual([expect.stringContaining('3 from the cache'), 6]);
});

test('a Last-Modified in the second of the answer does not renew it', async () => {
  const date = 'Thu, 01 Jan 2026 00:00:00 GMT';
  const { url } = await serve(({ headers }, response, count) =>
    response.writeHead(headers['if-modified-since'] ? 304 : 200, { date, 'last-modified': date }).end(String(count)),
  );
  const run = fetchIn(sandbox());
  await run(url);
  expect((await run(`--cache-for 1ms ${url}`)).stdout).toBe('2\n');
});

test('an answer that was stored while the clock was ahead has expired', async () => {
  const { url } = await serve((_, response, count) => response.end(String(count)));
  const box = sandbox();
  await fetchIn(box)(url);
  new Database(box.path('c.db')).exec('UPDATE answers SET stored_at = stored_at + 86400000');
  expect((await fetchIn(box)(`--cache-for 1h ${url}`)).stdout).toBe('2\n');
});

describe('pages', () => {
  async function listing() {
    const state = { version: 1, brokenPage: 0 };
    const server = await serve(({ url }, response) => {
      const page = Number(/page=(\d+)/.exec(url)?.[1] ?? 1);
      const link = page < 3 ? { link: `</items?page=${page + 1}>; rel="next"` } : {};
      json(response, [{ id: `${state.version}.${page}` }], link, page === state.brokenPage ? 403 : 200);
    });
    const box = sandbox();
    const ids = async (flags = '') =>
      (await fetchIn(box)(`--paginate -k --json ${server.url}/items ${flags}`.trim()))
        .records()
        .flatMap(({ outcome, body }) => (outcome === 'ok' ? JSON.parse(body)[0].id : []))
        .join(' ');
    return { ...server, state, ids, box };
  }

  test('only a complete listing is replayed', async () => {
    const { state, ids, seen, url, box } = await listing();
    state.brokenPage = 3;
    expect(await ids()).toBe('1.1 1.2');
    expect(await ids('--max-pages 1')).toBe('1.1');
    Object.assign(state, { version: 2, brokenPage: 0 });
    expect(await ids(`${url}/items`)).toBe('2.1 2.2 2.3 2.1 2.2 2.3');
    state.version = 3;
    expect([await ids(), seen.length]).toEqual(['2.1 2.2 2.3', 7]);
    expect((await fetchIn(box)(`--paginate --dry-run ${url}/items`)).stdout).toContain('# cached');
    // The stored last page fails this, so the listing comes again from its first page.
    expect(await ids('--expect 0.id!=2.3')).toBe('3.1 3.2 3.3');
  });
});

test("the proxy keeps GETs for each client's credential, and rewrites their links", async () => {
  const upstream = await serve((request, response) => {
    if (request.headers['if-none-match']) return response.writeHead(304).end();
    json(response, { next: `${upstream.url}/a?page=2`, count: upstream.seen.length }, { etag: '"1"' });
  });
  const box = sandbox();
  const proxy = await box.proxy(`--upstream ${upstream.url} --cache c.db --cache-for 1h`);
  const get = async (init) => (await fetch(`${proxy.url}/a`, init)).json();
  const first = { next: `${proxy.url}/a?page=2`, count: 1 };
  expect(await Promise.all([get(), get(), get()])).toEqual([first, first, first]);
  expect((await get({ headers: { authorization: 'Bearer other-client' } })).count).toBe(2);
  expect([(await get({ method: 'POST' })).count, (await get({ method: 'POST' })).count]).toEqual([3, 4]);
  new Database(box.path('c.db')).exec('UPDATE answers SET stored_at = 0');
  expect([await get(), upstream.seen.length]).toEqual([first, 5]);
  proxy.child.kill('SIGTERM');
  expect((await proxy.ended).stderr).toContain('3 from the cache');
});

test('the proxy does not share a response that starts a session, or answer no-cache from the cache', async () => {
  const marks = { '/form': { vary: 'Accept, Cookie' }, '/login': { 'cache-control': 'private' } };
  const upstream = await serve(({ url }, response) =>
    json(response, upstream.seen.length, { 'set-cookie': 'sid=1', ...marks[url] }),
  );
  const proxy = await sandbox().proxy(`--upstream ${upstream.url} --cache c.db`);
  const get = async (path, headers) => (await fetch(proxy.url + path, { headers })).json();
  const twice = async (path, headers = {}) => [await get(path, headers), await get(path, headers)];
  expect(await twice('/form')).toEqual([1, 2]);
  expect(await twice('/login')).toEqual([3, 4]);
  expect(await twice('/data')).toEqual([5, 5]);
  expect(await twice('/data', { 'cache-control': 'no-cache' })).toEqual([6, 7]);
});

test("the manual's recipe runs against the tiny API", async () => {
  const recipe = readFileSync(`${ROOT}docs/cache.md`, 'utf8').split(/```(?:sh)?\n/)[1];
  const box = sandbox();
  const api = box.launch(process.execPath, [`${ROOT}examples/api.mjs`, '0']);
  await eventually(() => api.stderr !== '');
  const { stderr } = await box.shell(recipe, { env: { API: api.stderr.split(' ')[0] } });
  expect(stderr).toMatch(/593 from the cache.*600 from the cache/s);
  expect(box.read('plans.csv').match(/,free$/gm)).toHaveLength(600);
});
