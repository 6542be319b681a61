import { expect, test } from 'vitest';
import { JobBuilder } from '../../src/input/job-builder.js';
import { JobList } from '../../src/input/job-list.js';
import { textSource } from '../../src/input/sources.js';
import { hasStrayBraces } from '../../src/input/templates/body.js';
import { httpTask, redirected } from '../../src/job/http-task.js';
import { sandbox, serve, serveBytes } from '../support/cli.js';

const url = 'http://127.0.0.1/';

async function notesOn(job, options = {}) {
  const notes = [];
  const builder = new JobBuilder({ runsCommands: true, ...options, onNote: (note) => notes.push(note) });
  const [text, format] = typeof job === 'string' ? [job, 'csv'] : [`${JSON.stringify(job)}\n`.repeat(2), 'jsonl'];
  const reading = { format, nulSeparated: false, wanted: builder.wanted, isData: builder.hasTemplate };
  for await (const entries of new JobList([textSource('in', text)], builder, reading).entries())
    expect(entries.map(({ error }) => error).filter(Boolean)).toEqual([]);
  return notes;
}

test.each([
  ...['data', 'form', 'file', 'params', 'formData', 'payload', 'user'].map((name) => [
    { url, method: 'PUT', [name]: { a: 1 } },
    {},
    new RegExp(`^in:1: "${name}" is not .*"json".*"body"`),
  ]),
  [{ url, Data: 'a=1' }, {}, /"Data"/],
  [{ url, query: { a: 1 } }, {}, /Put a query in the "url"/],
  [{ url, json: {}, params: { a: 1 } }, {}, /"params"/],
  [{ url, header: { a: 'b' } }, {}, /"headers"/],
  [{ url, verb: 'DELETE' }, {}, /"method"/],
  [{ command: 'ls', cwd: 'a' }, {}, /"cwd"/],
  [{ id: 1, body: {} }, { url: `${url}{id}`, method: 'PUT' }, /--data '\{body\}'/],
  [`url,method,data\n${url},PUT,a\n`, {}, /"body" column/],
  [`url,body\n${url},a\n`, {}, /"method" like POST/],
  [`url,headers\n${url},a: b\n`, {}, /"headers"/],
  [
    `url,method\n${url},GET\n${url},delete\n`,
    { url: '{url}' },
    /^in:3: "method" is not .*-X DELETE, or leave out --url/,
  ],
  [{ id: 1, verb: 'DELETE' }, { url: `${url}{id}` }, /"verb".*-X DELETE/],
  [{ url, json: { a: 1 } }, { url: '{url}' }, /--data '\{json\}'/],
  [{ url, json: { a: 1 } }, { url: '{url}', data: 'a=1' }, /"json"/],
  [{ url, headers: { a: 'b' } }, { url: '{url}' }, /-H 'Name: \{headers.Name\}'/],
  [{ url, params: { a: 1 } }, { url: '{url}' }, /placeholder in --url/],
  [{ url, method: 'POST', query: '{ a }' }, {}, /in the "url".*GraphQL.*"json": \{"query"/],
  [`url,method,query\n${url},POST,a\n`, {}, /in the "url".*"body" column/],
  [{ id: 1, query: 'a' }, { url: `${url}{id}`, method: 'POST' }, /--data '\{query\}'.*\{query\} in --url/],
  [{ url, headers: ['Content-Type: a/b', 'content-type: c/d'] }, {}, /^in:1: the header content-type is given more/],
  [
    { url, a: 1 },
    {
      headers: [
        ['X-A', '{a}'],
        ['x-a', 'b'],
      ],
    },
    /X-A is sent only where it has a placeholder/,
  ],
])('%j with %j gets one note', async (job, options, note) => {
  expect(await notesOn(job, options)).toEqual([expect.stringMatching(note)]);
});

test.each([
  [{ url, method: 'PUT', data: { a: 1 } }, { data: '{data}' }],
  [{ url, method: 'POST', data: { a: 1 } }, { output: '{data.a}' }],
  [{ url, method: 'POST', form: 'x' }, { readFields: ['form'] }],
  [{ url, method: 'PUT', json: {}, data: 1, headers: { a: 'b' } }, {}],
  [{ url, method: 'POST', id: 1, note: 'mine', data: null, fallback: { url } }, {}],
  [{ url, file: 'a.jpg', query: 'cats', meta: {} }, {}],
  [{ id: 1, data: {}, params: {} }, { url: `${url}{id}` }],
  [`url,method,body\n${url},PUT,a\n${url},GET,b\n`, {}],
  [`id,method\n1,card\n`, { url: `${url}{id}` }],
  [`url,method,body\n${url},GET,text\n`, { url: '{url}' }],
  [
    { url, method: 'PUT', json: {} },
    { url: '{url}', method: 'PUT', data: '{json}' },
  ],
  [
    { url, method: 'GET', headers: { a: 'b' } },
    { url, data: '{line}' },
  ],
  [{ url, method: 'PUT' }, { command: ['echo', '{url}'] }],
  [{ url, headers: { accept: ['a/b', 'c/d'] } }, {}],
])('%j with %j gets none', async (job, options) => {
  expect(await notesOn(job, options)).toEqual([]);
});

test("--url says that a line's method and body are not sent", async () => {
  const { url } = await serve();
  const { stderr } = await sandbox().run('fetch --url {url}', JSON.stringify({ url, method: 'PUT', json: { a: 1 } }));
  expect(stderr).toMatch(/"method" is not part.*-X PUT.*\n.*"json" is not part.*--data '\{json\}'/);
});

test('a repeated header is sent as curl sends it, with a note if it can have only one value', async () => {
  const { url } = await serve((request, response) => response.end(JSON.stringify(request.headersDistinct)));
  const box = sandbox({ '.throttlerc.json': { rules: [{ match: {}, header: ['From: a', 'From: b'] }] } });
  const headers = ['Content-Type: a/b', 'Content-Type: c/d', 'Host: localhost', 'Host: 127.0.0.1', 'X-A: 1', 'X-A: 2'];
  const { stdout, stderr } = await box.run(['fetch', ...headers.flatMap((header) => ['-H', header]), url]);
  expect(JSON.parse(stdout)).toMatchObject({ 'content-type': ['a/b', 'c/d'], host: ['localhost'], 'x-a': ['1', '2'] });
  expect(stderr.match(/\S+(?= is given more than once)/g)).toEqual(['content-type', 'host', 'from']);
});

test('{} in a body is remarked on where it is no JSON object', () => {
  const stray = ['{"text":"{}"}', '{"a":"\\"{}"}', '["x {} y"]', 'text={}', '<a>{}</a>'];
  const meant = ['{}', '{"a":{}}', '{"a":"\\\\","b":{}}', '{"text":"\\{}"}', '{"text":"{line}"}'];
  expect([...stray, ...meant].filter(hasStrayBraces)).toEqual(stray);
});

test('the notes reach stderr, and the last method wins', async () => {
  const [box, { url, seen }] = [sandbox(), await serve()];
  const job = JSON.stringify({ url, method: 'PUT', data: { a: 1 } });
  expect((await box.run('fetch', job)).stderr).toContain('stdin:1: "data" is not part of the job as it is sent');
  const { stderr } = await box.run(`fetch -X POST --request PUT --url ${url} --url ${url}/{} -d {"text":"{}"}`, 'a');
  expect(stderr).toMatch(/--url is given more than once.*\n.*\{\} in --data is sent as it is/);
  await box.run(`fetch --request PUT -X patch ${url}`);
  expect(seen.map(({ method }) => method)).toEqual(['PUT', 'PUT', 'PATCH']);
  expect((await box.run('run -- echo ::: a b')).stderr).toMatch(/the ::: is plain text here.*on stdin or in a file/);
});

test.each([
  ['/caf\xe9?q=\xe9', '/caf%E9?q=%E9'],
  ['/caf\xc3\xa9', '/caf%C3%A9'],
  ['/\xc3\xa9\xff', '/%C3%A9%FF'],
])('the bytes of Location: %j are sent back as they came', (location, path) => {
  expect(redirected(httpTask('GET', url), 302, location).url).toBe(`http://127.0.0.1${path}`);
});

test('a redirect in Latin-1 is followed', async () => {
  const { url, seen } = await serveBytes((socket, path) => {
    const head = path === '/' ? '302 Found\r\nLocation: /caf\xe9' : '200 OK';
    socket.write(`HTTP/1.1 ${head}\r\nContent-Length: 0\r\n\r\n`, 'latin1');
  });
  await sandbox().run(`fetch ${url}`);
  expect(seen).toEqual(['/', '/caf%E9']);
});
