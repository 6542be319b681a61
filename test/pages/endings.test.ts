import { expect, test } from 'vitest';
import { sandbox, serve } from '../support/cli.js';
import { walk } from '../support/walk.js';

const items = (from, to) => Array.from({ length: to - from }, (_, index) => ({ id: from + index + 1 }));
const T = items(0, 2);
const linked =
  (first, last) =>
  ({ query }) => ({ body: query.has('p') ? last : { ...first, results: items(0, 3), next: '?p=2' } });

test.each([
  ['count', { count: 7 }, { results: [] }],
  ['count', { count: 7 }, { count: 0, results: [] }],
  ['total_pages', { total_pages: 2 }, { results: [] }],
  ['status', { status: 'OK' }, { html_attributions: [], results: [], status: 'INVALID_REQUEST' }],
  ['code', { code: '0' }, { code: '50011', msg: 'Busy', results: [] }],
  ['code', {}, { code: '50011', results: [] }],
  ['success', {}, { success: false, results: [] }],
  ['errors', { errors: [] }, { results: items(3, 6), errors: [{ message: 'timeout' }] }],
])('%s fails a last page, until --ignore-sign names it: %j, %j', (path, first, last) => {
  for (const resumes of [false, true]) expect(walk(linked(first, last), { resumes }).error).toContain(path);
  expect(walk(linked(first, last), { ignored: [path] }).error).toBeUndefined();
});

test('an array after pages that were objects is no page', () => {
  expect(walk(linked({}, [{ errorCode: 'INVALID_QUERY_LOCATOR', message: 'x' }])).error).toContain('INVALID_QUERY');
});

test.each([
  [{ status: 'OK' }, { status: 'ZERO_RESULTS', results: [] }],
  [
    { status: '1', message: 'OK' },
    { status: '0', message: 'No transactions found', results: [] },
  ],
  [
    { code: 7, message: 'Found 3', error: [] },
    { code: 7, message: 'Found 0', error: [], results: [] },
  ],
  [{ status: 'running' }, { status: 'done', results: [] }],
  [{ count: 4 }, { results: items(3, 4) }],
])('%j and then %j is whole', (first, last) => {
  expect(walk(linked(first, last))).toEqual({ printed: [expect.anything(), last], requests: 2 });
});

test.each([
  ['results.0.nbHits', { results: [{ hits: T, nbHits: 9, query: 'a' }] }],
  ['results.0.nbHits', { results: [{ hits: T, nbHits: 9 }] }, 'results.0.hits'],
  ['0.result.data.nextCursor', [{ result: { data: { items: T, nextCursor: 'x' } } }]],
  ['0.data.a.pageInfo.hasNextPage', [{ data: { a: { nodes: T, pageInfo: { hasNextPage: true } } } }]],
  ['0.has_more', [{ items: T, has_more: true }]],
  ['0.metadata.0.total', [{ metadata: [{ total: 9 }], data: T }]],
  ['1', [T, 9]],
  ['$skipToken', { value: T, $skipToken: 'abc' }],
  ['position', { items: T, position: 'abc' }],
  ['-1._more_changes', [T[0], { ...T[1], _more_changes: true }]],
  ['UnprocessedKeys', { Responses: {}, UnprocessedKeys: { t: { Keys: T } } }],
  ['hits.total', { hits: { total: { value: 2, relation: 'gte' }, hits: T } }],
  ['results.-1.series.-1.partial', { results: [{ series: [{ name: 'a', values: [[1]], partial: true }], id: 0 }] }],
  ['warnings', { data: T, warnings: ['results truncated due to limit'] }],
  ['header:x-records', T, undefined, { 'x-records': '9' }],
  ['total_rows', { total_rows: 9, offset: 0, rows: T }],
])('%s is a sign of more in %j', (path, body, select, headers) => {
  expect(walk(() => ({ body, headers }), { select }).error?.split(' ')[0]).toBe(path);
  expect(walk(() => ({ body, headers }), { select, ignored: [path] }).error).toBeUndefined();
});

test.each([
  [[{ id: 1, next: '/a', total: 9, tags: ['a'] }], undefined],
  [[{ items: T, has_more: false }], undefined],
  [[T, 2], undefined],
  [{ Responses: { t: T }, UnprocessedKeys: {} }, undefined],
  [{ data: T, start: '2030-01-01', end: '2030-02-01', warnings: ['deprecated'] }, undefined],
  [[{ id: 1, items: T, total: 59 }], '0.total'],
  [[{ customer: 'ann', items: T, total: 59 }], '0.total'],
  [{ items: T, total_price: 4900, item_count: 5, total_weight: 300, token: 'abc' }, 'item_count'],
  [{ total_rows: 900, offset: 4, rows: T }, 'total_rows'],
  [{ data: T, errors: ['timeout'] }, 'items'],
])('%j passes, and its note starts with %s', (body, word) => {
  const { error, note } = walk(() => ({ body }));
  expect([error, note?.split(' ')[0]]).toEqual([undefined, word]);
});

test.each([
  ['position', 'position', 'item'],
  ['end', 'from', 'chunk'],
])('the token at %s is followed', (path, param, select) => {
  const answer = ({ query }) => ({ body: query.get(param) ? { [select]: items(2, 3) } : { [select]: T, [path]: 't' } });
  expect(walk(answer, { select })).toEqual({ printed: items(0, 3), requests: 2 });
});

test.each(['nextForwardToken', 'nextBackwardToken'])('CloudWatch ends where %s comes back', (path) => {
  const answer = ({ query }) => ({
    body: { events: query.has('nextToken') ? [] : T, nextForwardToken: 'f', nextBackwardToken: 'b' },
  });
  expect(walk(answer, { next: `nextToken=${path}`, select: 'events' })).toEqual({ printed: T, requests: 2 });
});

test.each([1, 2, 3, 4, 5, 6, 7, 8])('an offset that also counts the hidden item %i gives the others once', (hidden) => {
  const shown = (list) => list.filter(({ id }) => id !== hidden);
  const answer = ({ query }) => ({ body: { data: shown(items(0, 8).slice(+query.get('offset')).slice(0, 3)) } });
  const { error, printed } = walk(answer, { next: 'offset', select: 'data' });
  expect([error, printed]).toEqual([undefined, shown(items(0, 8))]);
});

test.each([
  [{ 'x-wp-total': '7', 'x-wp-totalpages': '3' }, 0, false],
  [{ 'x-wp-total': '7' }, 0, true],
  [{ 'x-wp-totalpages': '3' }, 0, true],
  [{}, 1, true],
])('a 400 beyond the last page, after %j, exits %i', async (headers, exit, asksBeyond) => {
  const { url, seen } = await serve((request, response) => {
    const page = Number(new URL(request.url, url).searchParams.get('page') ?? 1);
    if (page > 3) response.writeHead(400).end('{}');
    else response.writeHead(200, headers).end(JSON.stringify(items(0, 7).slice(3 * page - 3, 3 * page)));
  });
  const { code, records } = await sandbox().run(`fetch --next page --select . ${url}`);
  expect([code, records(), seen.at(-1).url.endsWith('4')]).toEqual([exit, items(0, 7), asksBeyond]);
});

test('a saved cursor that gives an empty page short of the total starts over', async () => {
  const later = [undefined, { results: [], has_more: false }, { results: items(3, 5) }];
  const { url } = await serve((request, response) => {
    const body = request.url.includes('?') ? later.shift() : { count: 5, next: '?c=a', results: items(0, 3) };
    response.writeHead(body ? 200 : 400).end(JSON.stringify(body ?? {}));
  });
  const [box, words] = [sandbox(), `fetch --paginate --select results --resume j -o out ${url}`];
  expect((await box.run(words)).code).toBe(1);
  const { code, stderr } = await box.run(words);
  expect([code, stderr, box.read('out').match(/\d/g).join('')]).toEqual([
    0,
    expect.stringContaining('starts over'),
    '12345',
  ]);
});
