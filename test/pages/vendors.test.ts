import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lines, sandbox, serve } from '../support/cli.js';
import { sendFile } from '../support/ranged.js';

const IDS = Array.from({ length: 7 }, (_, index) => `i${index}`);
const SIZE = 3;
const idsIn = (text) => text.match(/\bi\d\b/g);

/** The page that starts at an index or at a token that ends in one. */
function from(start) {
  const index = Number(/\d+$/.exec(start ?? '')?.[0] ?? 0);
  const items = IDS.slice(index, index + SIZE).map((id) => ({ id }));
  const to = index + items.length;
  return { items, index, to, next: to < IDS.length ? `t${to}` : undefined };
}
const by = (param, shape) => (request) => shape(from(request.params[param]), request);
const json = (param, shape) => by(param, (...parts) => ({ body: shape(...parts) }));
const xml = (body) => ({ body: `<?xml version="1.0"?>${body}`, headers: { 'content-type': 'application/xml' } });
const connection = ({ items, next }) => ({
  data: { list: { nodes: items, pageInfo: { hasNextPage: !!next, endCursor: next } } },
});
const variablesOf = ({ params: { variables = {} } }) =>
  typeof variables === 'string' ? JSON.parse(variables) : variables;
const QUERY = 'query($c: String) { list(first: 3, after: $c) { nodes { id } pageInfo { hasNextPage endCursor } } }';

/** Each is served at a path of its own. `[name, its answer, what its job has beside that path]` */
const FOLLOWED = [
  [
    'MediaWiki',
    json('gapcontinue', ({ items, next }) => ({
      continue: next && { gapcontinue: next, continue: 'gapcontinue||' },
      query: { pages: Object.fromEntries(items.map((item, index) => [index + 1, item])) },
    })),
  ],
  [
    'DynamoDB',
    ({ params: { ExclusiveStartKey: key } }) => {
      const { items, next } = key ? from(key.k.S) : { items: [], next: 't0' };
      return {
        body: { Items: items, Count: items.length, ScannedCount: 9, LastEvaluatedKey: next && { k: { S: next } } },
      };
    },
    { json: {} },
  ],
  [
    'S3',
    by('continuation-token', ({ items, next }) =>
      xml(
        `<ListBucketResult><KeyCount>${items.length}</KeyCount><IsTruncated>${!!next}</IsTruncated>${items.map(({ id }) => `<Contents><Key>${id}</Key></Contents>`).join('')}${next ? `<NextContinuationToken>${next}</NextContinuationToken>` : ''}</ListBucketResult>`,
      ),
    ),
  ],
  [
    'Atom',
    by('at', ({ items, next }) =>
      xml(
        `<feed>${next ? `<link rel="next" href="?a=1&amp;at=${next}"/>` : ''}${items.map(({ id }) => `<entry><id>${id}</id></entry>`).join('')}</feed>`,
      ),
    ),
  ],
  [
    'BigQuery',
    json('pageToken', ({ items, next }) => ({ schema: { fields: [] }, totalRows: '7', pageToken: next, rows: items })),
  ],
  ['Cognito', json('PaginationToken', ({ items, next }) => ({ Users: items, PaginationToken: next })), { json: {} }],
  [
    'Pipedrive',
    json('start', ({ items, next, to }) => ({
      data: items,
      additional_data: { pagination: { more_items_in_collection: !!next, next_start: next && to } },
    })),
  ],
  [
    'OData 3',
    json('$skiptoken', ({ items, next }) => ({ value: items, 'odata.nextLink': next && `items?$skiptoken=${next}` })),
  ],
  [
    'STAC',
    json('token', ({ items, next }) => ({
      links: [{ rel: 'self', href: '?' }, ...(next ? [{ rel: 'next', href: `?token=${next}` }] : [])],
      features: items,
      numberMatched: 7,
    })),
  ],
  [
    'FHIR',
    json('at', ({ items, next }) => ({
      total: 7,
      link: [{ relation: 'self', url: '?' }, ...(next ? [{ relation: 'next', url: `?at=${next}` }] : [])],
      entry: items,
    })),
  ],
  [
    'Azure DevOps',
    by('continuationToken', ({ items, next }) => ({
      body: { count: items.length, value: items },
      headers: next && { 'x-ms-continuationtoken': next },
    })),
  ],
  [
    'Cosmos DB',
    ({ headers }) => {
      const { items, next } = from(headers['x-ms-continuation']);
      return { body: { Documents: items }, headers: next && { 'x-ms-continuation': next } };
    },
  ],
  [
    'Salesforce',
    by('locator', ({ items, next = 'null' }) => ({
      body: `Id\n${items.map(({ id }) => `${id}\n`).join('')}`,
      headers: { 'content-type': 'text/csv', 'sforce-locator': next },
    })),
  ],
  [
    'PostgREST',
    by('offset', ({ items, index, to }) => ({
      status: 206,
      body: items,
      headers: { 'content-range': `${index}-${to - 1}/7` },
    })),
  ],
  [
    'PostgREST by Range, with no total',
    ({ headers }) => {
      const { items, index, to } = from(headers.range?.split('-')[0]);
      return { body: items, headers: { 'content-range': items.length > 0 ? `${index}-${to - 1}/*` : '*/*' } };
    },
  ],
  [
    'GraphQL backwards',
    (request) => {
      const { items, next, index } = from(variablesOf(request).c);
      return {
        body: {
          data: {
            list: { nodes: items, pageInfo: { hasPreviousPage: !!next, hasNextPage: index > 0, startCursor: next } },
          },
        },
      };
    },
    { json: { query: 'query($c: String) { list(last: 3, before: $c) { nodes { id } } }' } },
  ],
  [
    'GraphQL by GET',
    (request) => ({ body: connection(from(variablesOf(request).c)) }),
    { search: `?query=${encodeURIComponent(QUERY)}` },
  ],
  [
    'persisted GraphQL',
    (request) => ({ body: connection(from(variablesOf(request).cursor)) }),
    { json: { extensions: { persistedQuery: { version: 1 } } } },
  ],
  [
    'a Link with a bare parameter',
    by('at', ({ items, next }) => ({
      body: items,
      headers: { link: `</s.css>; rel="preload"; crossorigin${next ? `, <?at=${next}>; rel="next"` : ''}` },
    })),
  ],
  [
    'Solr',
    json('cursorMark', ({ items, to }) => ({ response: { numFound: 7, docs: items }, nextCursorMark: `t${to}` })),
  ],
  [
    'Solr, with items on its last page',
    json('cursorMark', ({ items, next, index }) => ({
      response: { numFound: 7, docs: items },
      nextCursorMark: next ?? `t${index}`,
    })),
  ],
  [
    'Confluence v1',
    json('start', ({ items, next }, { origin, prefix }) => ({
      results: items,
      _links: { base: origin + prefix, next: next && `/items?start=${next}` },
    })),
  ],
  [
    'Confluence v2',
    json('cursor', ({ items, next }, { origin, prefix }) => ({
      results: items,
      _links: { base: origin + prefix, next: next && `${prefix}/items?cursor=${next}` },
    })),
  ],
  ['a relative link', json('page', ({ items, next }) => ({ items, next: next && `items?page=${next}` }))],
  [
    'Twilio',
    json('PageToken', ({ items, next }, { prefix }) => ({
      messages: items,
      first_page_uri: `${prefix}/items?Page=0`,
      next_page_uri: next ? `${prefix}/items?PageToken=${next}` : null,
    })),
  ],
  [
    'Jira',
    json('startAt', ({ items, next, to }, { origin, prefix }) => ({
      values: items,
      total: 7,
      isLast: !next,
      nextPage: next && `${origin}${prefix}/items?startAt=${to}`,
    })),
  ],
  [
    'Reddit',
    json('after', ({ items, next = null }) => ({
      kind: 'Listing',
      data: { after: next, children: items, before: null },
    })),
  ],
  [
    'a form',
    ({ form }) => {
      const { items, next = '' } = from(form.get('q') === 'a b' && form.get('cursor'));
      return { body: { members: items, response_metadata: { next_cursor: next } } };
    },
    { method: 'POST', body: 'q=a+b', headers: { 'content-type': 'application/x-www-form-urlencoded' } },
  ],
];

async function api(...answers) {
  const server = await serve((request, response) => {
    const { pathname, searchParams } = new URL(request.url, server.url);
    const [, index] = /^\/(\d+)\/items$/.exec(pathname) ?? [];
    const sent = server.seen.at(-1).body;
    const params = { ...Object.fromEntries(searchParams), ...(sent.startsWith('{') && JSON.parse(sent)) };
    const asked = {
      params,
      form: new URLSearchParams(sent),
      headers: request.headers,
      origin: server.url,
      prefix: `/${index}`,
    };
    const { status = 200, headers, body = {} } = answers[index]?.(asked) ?? { status: 404 };
    response
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  return { ...server, first: `${server.url}/0/items` };
}

test('each of these forms gives every item once, and in order', async () => {
  const { url } = await api(...FOLLOWED.map(([, answer]) => answer));
  const jobs = FOLLOWED.map(([, , { search = '', ...job } = {}], index) => ({
    url: `${url}/${index}/items${search}`,
    ...(job.json && { method: 'POST' }),
    ...job,
  }));
  const box = sandbox();
  const { code, stderr } = await box.run(
    'fetch --paginate -o out/{#}',
    lines(jobs.length, (n) => JSON.stringify(jobs[n - 1])),
  );
  const got = FOLLOWED.map(([name], index) => [
    name,
    box.has(`out/${index + 1}`) ? idsIn(box.read(`out/${index + 1}`)) : stderr,
  ]);
  expect([code, got]).toEqual([0, FOLLOWED.map(([name]) => [name, IDS])]);
});

test.each([
  [
    'from',
    'hits.total',
    json('from', ({ items }) => ({ _shards: { total: 9 }, hits: { total: { value: 7 }, hits: items } })),
  ],
  [
    'resultOffset',
    'exceededTransferLimit',
    json('resultOffset', ({ items, next }) => ({
      fields: [{ name: 'id' }],
      features: items.map((attributes) => ({ attributes })),
      exceededTransferLimit: next && true,
    })),
  ],
  [
    'page',
    'last',
    ({ params: { page = 0 } }) => {
      const { items, next } = from(`${page * SIZE}`);
      return { body: { content: items, number: +page, last: !next, totalPages: 3, totalElements: 7 } };
    },
  ],
  [
    'marker=Contents.-1.Key',
    'IsTruncated',
    ({ params: { marker } }) => {
      const { items, next } = from(`${IDS.indexOf(marker) + 1}`);
      return xml(
        `<r><IsTruncated>${!!next}</IsTruncated>${items.map(({ id }) => `<Contents><Key>${id}</Key></Contents>`).join('')}</r>`,
      );
    },
  ],
])('a listing that needs --next %s fails without it, and names %s', async (how, sign, answer) => {
  const [box, { first }] = [sandbox(), await api(answer)];
  expect(await box.run(`fetch --paginate ${first}`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${sign} says`),
  });
  const { code, stdout } = await box.run(`fetch --next ${how} ${first}`);
  expect([code, idsIn(stdout)]).toEqual([0, IDS]);
});

test('--ignore-sign lets a whole listing through, and keeps a link from being followed', async () => {
  const { first, seen } = await api(() => ({ body: { items: [1], total: 90, next: '/orders/2' } }));
  const { code, stdout } = await sandbox().run(
    `fetch --paginate --select items --ignore-sign total --ignore-sign next ${first}`,
  );
  expect([code, stdout, seen.length]).toEqual([0, '1\n', 1]);
});

describe('a job that ends before its last page', () => {
  const linked = (interfere) => (request) => {
    const { items, next, index } = from(request.params.at);
    return interfere(index, request) ?? { body: { items, next: next && `?at=${next}` } };
  };

  test.each([
    ['--fallback true', 500, 1],
    ['--limit 2/h --on-limit skip', 200, 75],
    ['-H If-None-Match:a', 304, 1],
  ])('with %s is not done, and the old file stays', async (flags, status, exit) => {
    let isBroken = status !== 200;
    const { first } = await api(linked((index) => (index === 6 && isBroken ? { status } : undefined)));
    const box = sandbox({ out: 'old' });
    const words = `fetch --paginate --retries 0 -o out --resume j ${first}`;
    const { code, stderr } = await box.run(`${words} ${flags}`);
    expect([code, stderr, box.read('out')]).toEqual([exit, expect.stringContaining('page 3'), 'old']);
    isBroken = false;
    expect([(await box.run(words)).code, idsIn(box.read('out'))]).toEqual([0, IDS]);
  });

  test.each([403, 500])('starts over if its saved link gets %i', async (status) => {
    let edition = 0;
    const { first } = await api(({ params }) => {
      const { items, next, index } = from(params.at);
      if (index === 0) edition += 1;
      return index === 6 && params.edition === '1'
        ? { status }
        : { body: { items, next: next && `?edition=${edition}&at=${next}` } };
    });
    const box = sandbox();
    const words = `fetch --paginate --retry-delay 1ms --max-outage 1s -o out --resume j ${first}`;
    expect((await box.run(words)).code).toBe(1);
    const { code, stderr } = await box.run(words);
    expect([code, stderr, idsIn(box.read('out'))]).toEqual([0, expect.stringContaining('starts over'), IDS]);
  });

  test('keeps its bookmark through an outage', async () => {
    let worksBelow = 6;
    const { first } = await api(linked((index) => (index < worksBelow ? undefined : { status: 500 })));
    const box = sandbox();
    let printed = '';
    for (worksBelow of [6, 0, 9]) printed += (await box.run(`fetch --paginate --retries 0 --resume j ${first}`)).stdout;
    expect(idsIn(printed)).toEqual(IDS);
  });

  test('fails if its fallback has more pages', async () => {
    const { url, first } = await api(
      () => ({ status: 400 }),
      linked(() => undefined),
    );
    const { code, stderr } = await sandbox().run(
      'fetch --paginate',
      JSON.stringify({ url: first, fallback: `${url}/1/items` }),
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining("a fallback's pages are not followed")]);
  });

  test.each([
    ['a password that the link quotes', (url) => [[url.replace('//', '//ann:sesame-1@')]]],
    ['a field of its row', (url) => [['--url', `${url}?who={api_key}`], '{"api_key":"sesame-1"}\n']],
  ])('leaves no credential in its bookmark: %s', async (_, given) => {
    let isBroken = true;
    const { first } = await api(({ params }) => {
      const { items, next, index } = from(params.at);
      if (index > 0 && params.who !== 'sesame-1') return { status: 403 };
      return index === 6 && isBroken ? { status: 400 } : { body: { items, next: next && `?who=sesame-1&at=${next}` } };
    });
    const [box, [flags, input]] = [sandbox(), given(first)];
    const run = () => box.run(['fetch', '--paginate', '--resume', 'j', '-o', 'out', ...flags], input);
    await run();
    expect(box.has('j.pages') ? box.read('j.pages') : '').not.toContain('sesame');
    isBroken = false;
    expect([(await run()).code, idsIn(box.read('out'))]).toEqual([0, IDS]);
  });
});

test('-O --paginate goes on by range after each reset, on every page', async () => {
  const pages = [1, 2].map((page) => Buffer.alloc(300_000, createHash('md5').update(`${page}`).digest()));
  const { url, seen } = await serve((request, response) => {
    const isFirst = !request.url.includes('?');
    const headers = { 'content-type': 'application/octet-stream', link: isFirst ? '<?page=2>; rel=next' : undefined };
    sendFile(request, response, pages[isFirst ? 0 : 1], { headers, only: 120_000 });
  });
  const box = sandbox();
  const { code } = await box.run(`fetch --paginate -O --output-dir out --retries 1 ${url}/a.bin`);
  expect([
    code,
    readdirSync(box.path('out')),
    readFileSync(box.path('out/a.bin')).equals(Buffer.concat(pages)),
  ]).toEqual([0, ['a.bin'], true]);
  expect(seen.filter(({ headers }) => !headers.range)).toHaveLength(2);
});
