import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';
import { ITEMS, PAGED_APIS } from '../support/paged-apis.js';

const numbers = (count, from = 1) => Array.from({ length: count }, (_, index) => `${from + index}`);

/** `answer` gives a status, headers and a body, or nothing to leave the request hanging. */
async function api(answer) {
  const state = {};
  const server = await serve((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, server.url);
    const sent = server.seen.at(-1).body;
    const given = answer({ query, path: pathname, base: server.url + pathname, body: sent && JSON.parse(sent), state });
    if (!given) return;
    const { status = 200, headers, body } = given;
    response
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  return server;
}
/** One item a page, which is the page's number. */
const counted =
  (last, interfere = () => undefined) =>
  (request) => {
    const page = Number(request.query.get('p') ?? 1);
    const other = interfere(page, request);
    if (other !== undefined) return other;
    return { body: { results: [page], next: page < last ? `${request.base}?p=${page + 1}` : null } };
  };

test.each(PAGED_APIS)('%s gives every item once, and in order', async (_, path, answer, body) => {
  const { url } = await api(answer);
  const { code, records } = await sandbox().run([
    'fetch',
    '--paginate',
    '--select',
    path,
    ...(body ? ['-d', JSON.stringify(body)] : []),
    `${url}/list`,
  ]);
  expect([code, records()]).toEqual([0, ITEMS]);
});

test.each([[['--paginate']], [['--next', 'start_cursor=next_cursor']]])(
  'a POST with no body gets one, where the cursor is taken nowhere else: %j',
  async (flags) => {
    const notion = PAGED_APIS.find(([name]) => name === 'Notion')[2];
    const { url, seen } = await api(({ body }) => notion({ body: body || {} }));
    const { code, records } = await sandbox().run(['fetch', ...flags, '--select', 'results', '-X', 'POST', url]);
    expect([code, records(), seen.at(-1).headers['content-type']]).toEqual([0, ITEMS, 'application/json']);
  },
);

test('with no --select each page is printed as it is, a wrong guess is not, and -v says how', async () => {
  const { url, seen } = await api(PAGED_APIS.find(([name]) => name.startsWith('one that'))[2]);
  const { records, stderr } = await sandbox().run(['fetch', '--paginate', '-v', url]);
  expect([records().flatMap(({ data }) => data), seen.length]).toEqual([ITEMS, 5]);
  expect(stderr).toContain('the next page is after the last id');
});

describe('--next', () => {
  const all = numbers(5);
  const part = (from) => all.slice(from, from + 2);
  test.each([
    [
      'more.at',
      ({ query, base }) => ({
        rows: part(+query.get('n')),
        more: { at: query.get('n') < 4 ? `${base}?n=${+query.get('n') + 2}` : null },
      }),
    ],
    ['n=mark', ({ query }) => ({ rows: part(+query.get('n')), mark: query.get('n') < 4 ? +query.get('n') + 2 : null })],
    ['p', ({ query }) => ({ rows: part(2 * ((query.get('p') ?? 1) - 1)) })],
    ['page', ({ query }) => ({ page: +query.get('page'), rows: part(2 * query.get('page')) })],
    ['startAt', ({ query }) => ({ rows: part(+query.get('startAt')) })],
  ])('%s', async (how, answer) => {
    const { url } = await api((request) => ({ body: answer(request) }));
    const { code, lines } = await sandbox().run(['fetch', '--next', how, '--select', 'rows', url]);
    expect([code, lines()]).toEqual([0, all]);
  });

  test.each([
    ['n=at.mrak', ['no "at.mrak": at has: mark']],
    ['at.link', ['no "at.link": at has: mark']],
    ['n=header:x-mark', [expect.stringMatching(/^no "header:x-mark": its headers are: content-type/)]],
    ['n=at.mark', []],
  ])('%s gets one note if no first page has its PATH', async (how, notes) => {
    const { url } = await api(({ query, path }) => ({
      body: { rows: [query.get('n')], at: query.get('n') || path === '/last' ? {} : { mark: 2 } },
    }));
    const { code, stderr } = await sandbox().run(['fetch', '-j', '1', '--next', how, url, `${url}/b`, `${url}/last`]);
    expect([code, stderr.match(/(?<=first page, which has ).*/g) ?? []]).toEqual([0, notes]);
  });

  test('reaches into a JSON body, and leaves its digits alone', async () => {
    const { url, seen } = await api(({ body }) => ({ body: { rows: [1], at: body.page?.after ? null : 'x' } }));
    await sandbox().run(['fetch', '--next', 'page.after=at', '-d', '{"id":12345678901234567890}', url]);
    expect(seen[1].body).toBe('{"id":12345678901234567890,"page":{"after":"x"}}');
  });

  test('a 404 beyond the last counted page is the end', async () => {
    const { url } = await api(({ query }) =>
      query.get('page') > 2 ? { status: 404, body: {} } : { body: [query.get('page') ?? '1'] },
    );
    expect(await sandbox().run(['fetch', '--next', 'page', url])).toMatchObject({ code: 0, stdout: '["1"]\n["2"]\n' });
  });
});

test.each([
  ['has_more with no way', () => ({ body: { data: [1], has_more: true } }), [], 0, 'has_more says that there is more'],
  ['an unknown cursor', () => ({ body: { data: [1], scroll_id: 'x' } }), [], 0, 'scroll_id says that there is more'],
  ['a total', () => ({ body: { data: [1], total: 9 } }), [], 0, '--next'],
  [
    'a loop',
    ({ query, base }) => ({
      body: { results: [{ n: query.get('p') ?? '0' }], next: `${base}?p=${(+query.get('p') + 1) % 3}` },
    }),
    [],
    3,
    'the pages loop',
  ],
  ['a parameter that is ignored', () => ({ body: [{ a: 1 }] }), ['--next', 'page'], 1, 'the server ignores page'],
  [
    'HTML',
    counted(3, (page) => (page === 2 ? { body: '<html>Sign in' } : undefined)),
    [],
    1,
    'page 2: --paginate needs JSON, and its body is HTML',
  ],
  [
    'an error in a 200',
    counted(3, (page) => (page === 2 ? { body: { ok: false, error: 'invalid_cursor' } } : undefined)),
    [],
    1,
    'invalid_cursor',
  ],
  [
    'a link that is no request',
    () => ({ body: [1], headers: { link: '<file:///etc/passwd>; rel=next' } }),
    [],
    0,
    "file: URLs can't be fetched",
  ],
  [
    'a message in a 200',
    counted(3, (page) => (page === 2 ? { body: { message: 'quota' } } : undefined)),
    [],
    1,
    'no items, unlike the pages before it',
  ],
  [
    'items that failed',
    counted(3, (page) => (page === 2 ? { body: { results: [null], errors: ['timeout'] } } : undefined)),
    [],
    1,
    'timeout',
  ],
  [
    'a 404 for a page that was promised',
    ({ query }) => (query.has('page') ? { status: 404, body: {} } : { body: { data: [1], total_pages: 3 } }),
    ['--next', 'page'],
    1,
    'HTTP 404',
  ],
  [
    'a first page that never looks the same',
    () => ({ body: { data: [{ id: 1, link: Math.random() }], has_more: true } }),
    [],
    1,
    'the first page again',
  ],
  ['a token for a URL', () => ({ body: { data: [1], next: 'abc' } }), ['--next', 'next'], 0, '--next PARAM=next'],
])('%s fails the job, and says so', async (_, answer, flags, printed, why) => {
  const { url } = await api(answer);
  const box = sandbox();
  const { code, stderr, lines } = await box.run(['fetch', '--paginate', ...flags, '--failed', 'failed', url]);
  expect([code, lines().length, stderr, box.read('failed')]).toEqual([
    1,
    printed,
    expect.stringContaining(why),
    `${url}\n`,
  ]);
});

test.each([{}, { kind: 'drive#fileList' }, { meta: { result_count: 0 } }])('%j is an empty listing', async (body) => {
  const { url } = await api(() => ({ body }));
  expect(await sandbox().run(['fetch', '--paginate', '--select', 'data', url])).toMatchObject({ code: 0, stdout: '' });
});

test('each page has a permit, retries and a record of its own, and --max-pages says that there were more', async () => {
  const failed = new Set();
  const { url } = await api(
    counted(9, (page) => (failed.has(page) ? undefined : failed.add(page) && { status: 500, body: {} })),
  );
  const box = sandbox();
  const { records, stderr } = await box.run(
    `fetch --paginate --max-pages 4 --json --retries 1 --retry-delay 1ms --limit 99/h --name a ${url}`,
  );
  expect(records().map(({ page, attempts }) => [page, attempts])).toEqual([1, 2, 3, 4].map((page) => [page, 2]));
  expect(stderr).toContain('4 pages; 1 job had more than --max-pages 4');
  expect((await box.run('status')).stdout).toMatch(/99\/h +- +8 /);
});

test("-k keeps each job's pages together, and -o puts them in one file", async () => {
  const { url } = await api(counted(20));
  const [box, input] = [sandbox(), lines(5, (n) => `${url}/${n}`)];
  expect((await box.run('fetch --paginate -k --select results', input)).lines()).toEqual(
    Array(5).fill(numbers(20)).flat(),
  );
  await box.run('fetch --paginate --select results -o out/{#}', input);
  expect([readdirSync(box.path('out')), box.read('out/5')]).toEqual([numbers(5), lines(20, String)]);
});

test('no credential crosses to a next page on another origin, or reaches the bookmark', async () => {
  const other = await api(() => ({ status: 403, body: {} }));
  const { url, seen } = await api(
    counted(9, (page, { base }) => ({
      body: { results: [page], next: page === 1 ? `${base}?p=2` : `${other.url}/?echo=sesame-1&api_key=sesame-2` },
    })),
  );
  const box = sandbox();
  await box.run([
    'fetch',
    '--paginate',
    '--resume',
    'j',
    '-H',
    'Authorization: Bearer sesame-1',
    `${url}/?api_key=sesame-2`,
  ]);
  expect([seen[1].url, seen[1].headers.authorization, other.seen[0].headers.authorization]).toEqual([
    '/?p=2&api_key=sesame-2',
    'Bearer sesame-1',
    undefined,
  ]);
  expect(box.read('j') + box.read('j.pages')).not.toContain('sesame');
});

describe('--resume', () => {
  test.each([
    ['stdout', ''],
    ['a file', ' -o out'],
  ])('after kill -9 amid 1,000 pages to %s, none is missing and at most one repeated', async (_, flag) => {
    const { url, seen } = await api(counted(1000));
    const box = sandbox();
    const words = `fetch --paginate --select results --resume j${flag} ${url}`;
    const first = box.start(words);
    await eventually(() => seen.length > 400);
    first.child.kill('SIGKILL');
    const printed = (await first.ended).stdout + (await box.run(words)).stdout;
    const got = (flag ? box.read('out') : printed).trim().split('\n');
    expect([[...new Set(got)], got.length <= (flag ? 1000 : 1001), seen.length <= 1001]).toEqual([
      numbers(1000),
      true,
      true,
    ]);
    expect([(await box.run(words)).stderr, readdirSync(box.folder).filter((name) => name.endsWith('pages'))]).toEqual([
      expect.stringContaining('1 skipped'),
      [],
    ]);
  });

  test('a job whose cursor has expired starts over, with a note', async () => {
    let refusals = 2;
    const { url } = await api(
      counted(4, (page) => (page === 3 && refusals-- > 0 ? { status: 410, body: {} } : undefined)),
    );
    const box = sandbox();
    const words = `fetch --paginate --select results --resume j -o out ${url}`;
    expect((await box.run(words)).code).toBe(1);
    expect([(await box.run(words)).stderr, box.read('out')]).toEqual([
      expect.stringContaining('starts over'),
      lines(4, String),
    ]);
  });

  test('Ctrl-C between two pages is no success', async () => {
    const { url, seen } = await api(counted(100));
    const box = sandbox();
    const run = box.start(`fetch --paginate -k --rate 5/s --failed f ${url}`);
    await eventually(() => seen.length > 1);
    run.child.kill('SIGINT');
    expect([(await run.ended).stderr, box.read('f')]).toEqual([expect.stringContaining('1 failed'), `${url}\n`]);
  });

  test('bookmarks of version 1 still open', async () => {
    const { url, seen } = await api(() => ({ body: { members: [{ id: 9 }] } }));
    const box = sandbox();
    const words = `fetch --paginate --resume j ${url}`;
    await box.run(words);
    const identity = box.read('j').split('\n')[1];
    box.write('j', 'throttle-journal 1\n');
    box.write(
      'j.pages',
      readFileSync(`${ROOT}test/stores/formats/pages-v1.txt`, 'utf8').replaceAll('0'.repeat(24), identity),
    );
    expect([(await box.run(`${words} --json`)).records()[0].page, seen[1].url]).toEqual([3, '/?cursor=c2']);
  });
});

test('a byte of Latin-1 in a Link header is asked for as that byte', async () => {
  const { url, seen } = await serve((request, response) =>
    response.writeHead(200, request.url === '/' ? { link: '</caf\xe9>; rel="next"' } : {}).end(`["${request.url}"]`),
  );
  await sandbox().run(`fetch --paginate ${url}`);
  expect(seen.map((request) => request.url)).toEqual(['/', '/caf%E9']);
});
