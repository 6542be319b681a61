import { expect, test } from 'vitest';
import { walk } from '../support/walk.js';

const data = [{ id: 1 }, { id: 2 }];
const typed = (type, body, headers) => ({ body, headers: { 'content-type': type, ...headers } });

test.each([
  ['total', { body: { data: [], total: 4 } }],
  ['total', { body: { data, total: 4, next: null } }],
  ['total', { body: { data, count: 2, total: 4 } }],
  ['total_requests', { body: { requests: data, total_requests: 4 } }],
  ['total', { body: { byName: { a: { n: 1 }, b: { n: 2 } }, total: 4 } }],
  ['0.pages', { body: [{ page: 1, pages: 3 }, data] }],
  ['meta.0.next_key', { body: { data, meta: [{ next_key: 'k' }] } }],
  ['metadata.remainingItemCount', { body: { data, metadata: { remainingItemCount: 3 } } }],
  ['batch.moreResults', { body: { batch: { entityResults: data, moreResults: 'MORE_RESULTS_AFTER_LIMIT' } } }],
  ['weiter', { body: { data, weiter: '/list?page=2' } }],
  ['links.0', { body: { data, links: [{ rel: 'next', href: '/list', method: 'POST', body: { token: 't' } }] } }],
  ['a.cursor', { body: { data, a: { cursor: 'c' }, b: { has_more: false } } }],
  ['scroll', { body: { data, scroll: 'c', has_more_comments: false, truncated: false } }],
  ['cursor', { body: { data, cursor: 'c' }, headers: { link: '</list>; rel=first' } }],
  ['header:x-pagination.HasNext', { body: data, headers: { 'x-pagination': '{"HasNext":true}' } }],
  ['header:next-range', { body: data, headers: { 'next-range': 'id ]2..' } }],
  ['header:x-total-count', typed('text/csv', 'id\n1\n2\n', { 'x-total-count': '3' })],
  ['more_token', typed('text/yaml', 'items:\n  - 1\nmore_token: abc\n')],
  ['hasMore', typed('text/javascript', 'show({"data":[1],"hasMore":true})')],
  [
    'ListRecords.resumptionToken',
    typed('text/xml', '<a><ListRecords><record n="1"/><resumptionToken>t</resumptionToken></ListRecords></a>'),
  ],
  ['totalResults', typed('text/xml', '<feed><os:totalResults>9</os:totalResults><entry><id>1</id></entry></feed>')],
])('%s is a sign of more, until --ignore-sign names it: %j', (path, answer) => {
  const { error } = walk(() => answer);
  expect([error?.split(' ')[0], error]).toEqual([path, expect.stringContaining(`--ignore-sign ${path}`)]);
  expect(walk(() => answer, { ignored: [path] })).toMatchObject({ printed: [answer.body] });
});

test.each([
  [{ body: { id: 7, total: 120, done: false, next_billing_date: '2030-01-01' } }],
  [{ body: { _shards: { total: 5 }, timed_out: false, hits: { total: { value: 2 }, hits: data } } }],
  [{ body: { cursor: { locators: data } } }],
  [{ body: { Items: data, Count: 2, ScannedCount: 50 } }],
  [{ body: { data, total: 2, total_likes: 80, usage: { total_tokens: 90 }, total_time_ms: 31, quota_remaining: 9 } }],
  [{ body: { data, nextSyncToken: 's', '@odata.deltaLink': '/list?$deltatoken=d', previous_cursor: 'p' } }],
  [{ body: { data, cursor: 'c', has_more: false } }],
  [{ body: { data, cursor: { prev: 'p', next: null }, next_cursor_str: '0', more_info: '/docs' } }],
  [
    {
      body: {
        data,
        included: [{ id: 5, next: '/a' }],
        facets: [
          { count: 9, more: true },
          { count: 8, more: true },
        ],
      },
    },
  ],
  [{ body: { query: { pages: { 12: { next: 'x', total: 5 } } } } }],
  [{ body: { data, links: { self: '/list?page=1', last: '/list?page=1' }, page: 1, pages: 1, per_page: 50 } }],
  [{ body: { data, recordsTotal: 57, recordsFiltered: 2 } }],
  [{ body: { data, total: 12 } }, '?offset=10'],
  [{ body: { data, count: 52, next: null } }, '?page=3'],
  [{ body: { data, total: 52, cursor: 'abc' } }, '?cursor=abc'],
  [
    {
      body: data,
      headers: { 'x-ratelimit-remaining': '59', 'retry-after': '5', 'x-nextjs-cache': 'HIT', 'content-range': '0-1/2' },
    },
  ],
  [typed('application/x-ndjson', '{"id":1,"next":"a"}\n{"id":2,"next":"b"}\n', { 'x-total-count': '2' })],
  [typed('text/csv', 'id,next,total\n1,/a?next=2,9\n', { 'sforce-locator': 'null' })],
  [typed('text/xml', '<r><IsTruncated>false</IsTruncated><Contents><next>1</next></Contents></r>')],
])('%j is whole', (answer, search) => {
  expect(walk(() => answer, { search })).toEqual({ printed: [answer.body], requests: 1 });
});

test('the last line of JSON Lines may say that there is more', () => {
  const answer = typed('application/x-ndjson', '{"id":1}\n{"id":2}\n{"resume_at":"c"}\n');
  expect(walk(() => answer).error).toMatch(/^resume_at says/);
});

test('links that end before the total is reached fail, unless the listing has grown on the way', () => {
  const listing =
    (totals) =>
    ({ query }) => {
      const page = Number(query.get('p'));
      return { body: { data: [{ id: page }], total: totals[page], next: page < 1 ? '?p=1' : null } };
    };
  expect(walk(listing([9, 9])).error).toMatch(/^total says that there is more than its 2 items/);
  expect(walk(listing([2, 3])).error).toBeUndefined();
});

test('a page that says it is the last, and has a larger total, passes with a note', () => {
  expect(walk(() => ({ body: { data, has_more: false, total: 9 } })).note).toContain('total is above its 2 items');
});

test('an unrelated flag does not end a listing that has a next link', () => {
  const answer = ({ query }) => ({
    body: { data: [query.get('p')], done: true, owner: { has_more: false }, next: query.has('p') ? null : '?p=2' },
  });
  expect(walk(answer, { select: 'data' }).printed).toEqual([null, '2']);
});

test('an offset is known by its items, also where they have no id and a score that changes', () => {
  let score = 0;
  const names = [...'abcdefg'];
  const answer = ({ query }) => ({
    body: names.slice(+query.get('from'), +query.get('from') + 3).map((name) => ({ name, score: score++ })),
  });
  expect(walk(answer, { next: 'from', select: '.' }).printed.map(({ name }) => name)).toEqual(names);
});

test('an offset that the server rounds down to a whole page is followed', () => {
  const names = [...'abcdefg'];
  const answer = ({ query }) => ({ body: names.slice(query.get('skip') - (query.get('skip') % 3)).slice(0, 3) });
  expect(walk(answer, { next: 'skip', select: '.' }).printed).toEqual(names);
});

test.each([
  ['text/csv', (ids) => `id\n${ids.map((id) => `${id}\n`).join('')}`],
  ['application/x-ndjson', (ids) => ids.map((id) => `{"id":"${id}"}\n`).join('')],
])('--next counts the records of %s', (type, write) => {
  const ids = [...'ABCDEFG'];
  const answer = ({ query }) => typed(type, write(ids.slice(+query.get('from')).slice(0, 3)), { 'x-total-count': '7' });
  const { error, printed } = walk(answer, { next: 'from' });
  expect([error, printed.join('').match(/[A-G]/g)]).toEqual([undefined, ids]);
});

test.each([
  ['HTML', typed('text/html', '<html>Sign in</html>')],
  ['no items', typed('text/xml', '<Error><Code>Busy</Code></Error>')],
])('a later page of XML that is %s fails', (why, later) => {
  const first = typed('text/xml', '<r><item><a>1</a></item><NextMarker>m</NextMarker></r>');
  expect(walk(({ query }) => (query.has('marker') ? later : first)).error).toContain(why);
});

test('a listing that grows just as its parameter is tried out fails, and skips no page', () => {
  const ids = [...'abcdefg'];
  const answer = ({ query }) => {
    if (query.get('page') === '2') ids.unshift('new');
    return { body: ids.slice(2 * (query.get('page') - 1)).slice(0, 2) };
  };
  expect(walk(answer, { next: 'page', search: '?page=1' }).error).toContain('the listing changed');
});
