import fc from 'fast-check';
import { expect, test } from 'vitest';
import { entriesOf } from '../support/entries.js';

const first = async (line, options) => (await entriesOf(`${line}\n`, { runsCommands: false, ...options }))[0];
const urlOf = async (line, options) => {
  const { job, error } = await first(line, options);
  return job?.task.url ?? error;
};
const failing = (text) => expect.stringContaining(text);
const paths = fc
  .array(fc.constantFrom('/', '.', '..', '\\', '%2e', '%2F', '%00', '%0A', '@', ':', '?', '#', 'a', '1', '\t'), {
    minLength: 1,
  })
  .map((parts) => parts.join(''));

test.each([
  ['/v1', '/v1/chat', undefined, 'https://a.test/v1/chat'],
  ['/v1/', 'chat?a=1', undefined, 'https://a.test/v1/chat?a=1'],
  ['/v1', '/v10/chat', undefined, 'https://a.test/v1/v10/chat'],
  ['/openai/v1', '/v1/chat', undefined, 'https://a.test/openai/v1/chat'],
  ['', 'report.pdf', undefined, 'https://a.test/report.pdf'],
  ['', 'https://b.test/x', undefined, 'https://b.test/x'],
  ['', '//b.test/x', undefined, failing('would leave the host')],
  ['/v1', '/%2e%2e/x', undefined, failing('would leave the path')],
  ['/v1', 'a b', '/v1/items/{}', 'https://a.test/v1/items/a%20b'],
  ['/users', 'users', '/{}', 'https://a.test/users/users'],
  ['/v1', 'a/b', 'repos/{+}', 'https://a.test/v1/repos/a/b'],
  ['/v1', '/x?y=1', '{}', 'https://a.test/v1/x?y=1'],
])('under the base %j, %j with --url %j', async (base, line, url, expected) => {
  expect(await urlOf(line, { baseUrl: new URL(`https://a.test${base}`), url })).toEqual(expected);
});

test('a fallback is under the base too, and a path with no base names the flag', async () => {
  const { job } = await first('url,fallback\n/a,/b', { name: 'a.csv', baseUrl: new URL('https://a.test') });
  expect([job.task.url, job.fallback.url]).toEqual(['https://a.test/a', 'https://a.test/b']);
  expect(await urlOf('/a')).toContain('--base-url');
});

test('a job that needs no batch syntax gains no id, which would change its place in a journal', async () => {
  const { job } = await first('{"custom_id": "a", "url": "https://a.test/", "json": {}}');
  expect(job.fields.names()).toEqual(['custom_id', 'url', 'json']);
});

test.each([
  ['https://a.test/r/{+}/x', 'a b/c?', 'https://a.test/r/a%20b/c%3F/x'],
  ['https://a.test{+}', '/a/b/', 'https://a.test/a/b/'],
  ['https://a.test:{+}/x', '81', 'https://a.test:81/x'],
  ['https://a.test{+}', '.b.test/', 'https://a.test/.b.test/'],
  ['https://a.test/r/{+}', 'a/../..', failing("would change the URL's path")],
  ['https://a.test/{+dirname}/{stem}.png', 'a.jpg', 'https://a.test/a.png'],
  ['https://a.test/{+dirname}/{stem}.png', './x/y/a.jpg', 'https://a.test/x/y/a.png'],
])('--url %s with %j', async (url, line, expected) => {
  expect(await urlOf(line, { url })).toEqual(expected);
});

test.each([
  ['{host}/{+dirname}/{basename}', ':81/x/y%20z/a.tar.gz?q', 'a.test:81/x/y z/a.tar.gz'],
  ['{+dirname}/{stem}.txt', '/a.tar.gz', 'a.tar.txt'],
  ['{dirname}/{basename}', '/x/y/..%2F..%2Fa%0A', 'x%2Fy/%2E.%2F..%2Fa%0A'],
  ['.{basename}', '/a', '.a'],
  ['{basename}', '/', failing('{host}')],
  ['{basename}', '/docs/', failing('{+dirname}')],
])('-o %s with %j', async (output, rest, expected) => {
  const { job, error } = await first(`https://a.test${rest}`, { output });
  expect(job?.outputPath ?? error).toEqual(expected);
});

test('two URLs with one name are told what sets them apart', async () => {
  const list = 'a.test/x/f\nb.test/x/f\na.test/y/f\na.test/x/f?2\n';
  const entries = await entriesOf(list, { runsCommands: false, output: '{basename}' });
  expect(entries.map(({ error }) => error)).toEqual([undefined, ...['{host}', '{+dirname}', '{#}'].map(failing)]);
});

test("property: no value leaves the host, the template's path or the folder, or makes a hidden file", async () => {
  const outputs = fc.constantFrom('{+v}', '{+v}.json', '{+dirname}/{basename}', '{+dirname}//{stem}');
  const urls = fc.constantFrom('https://a.test/r/{+v}', 'https://a.test/r/{+v}/x', '/{+v}', '{+v}', '{v}');
  await fc.assert(
    fc.asyncProperty(paths, urls, outputs, async (v, url, output) => {
      const { job, error } = await first(JSON.stringify({ v }), { url, output, baseUrl: new URL('https://a.test/r') });
      if (!job) return void expect(error).not.toContain("can't be read");
      if (!/^a[a1.]*:\/\//.test(v)) expect(job.task.url).toMatch(/^https:\/\/a\.test\/r([/?]|$)/);
      expect(job.outputPath).not.toMatch(/^$|^\/|\/$|(^|\/)\.|\p{Cc}/u);
    }),
    { numRuns: 500 },
  );
});
