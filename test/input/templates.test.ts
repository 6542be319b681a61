import { dirname, resolve } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { entriesOf } from '../support/entries.js';

const nasty = fc
  .array(
    fc.oneof(
      fc.constantFrom(
        '"',
        "'",
        '$(id)',
        '`',
        '\n',
        '\r',
        '../',
        '..',
        '/',
        '\\',
        '&',
        '#',
        '?',
        '%2e',
        '{}',
        '{v}',
        ' ',
        ',',
        'é',
        '😀',
      ),
      fc.string(),
    ),
    { minLength: 1 },
  )
  .map((parts) => parts.join(''));
const asJson = (value) => `${JSON.stringify({ v: value })}\n`;
const first = async (content, options) => (await entriesOf(content, options))[0];

test('property: any value arrives as exactly one argument, from JSON or CSV', async () => {
  await fc.assert(
    fc.asyncProperty(nasty, async (value) => {
      const command = ['echo', '{v}', 'a={v}'];
      const csv = `n,v\n1,"${value.replaceAll('"', '""')}"\n`;
      for (const { job } of [await first(asJson(value), { command }), await first(csv, { name: 'a.csv', command })])
        expect(job.task.command).toEqual(['echo', value, `a=${value}`]);
    }),
  );
});

test('property: any value arrives as exactly one URL component, JSON string or form field', async () => {
  await fc.assert(
    fc.asyncProperty(
      nasty.filter((value) => !/^\.{0,2}$/.test(value)),
      async (value) => {
        const url = 'https://a.test/items/{v}/x?q={v}&end=1';
        const { task } = (await first(asJson(value), { url, data: '{"in": "<{v}>", "out": {v}, "none": {}}' })).job;
        const { pathname, searchParams, host } = new URL(task.url);
        expect([host, pathname.split('/').map(decodeURIComponent), [...searchParams]]).toEqual([
          'a.test',
          ['', 'items', value, 'x'],
          [
            ['q', value],
            ['end', '1'],
          ],
        ]);
        expect(JSON.parse(task.body)).toEqual({ in: `<${value}>`, out: value, none: {} });
        const form = (await first(asJson(value), { url, data: 'a={v}&b=1' })).job.task.body;
        expect([...new URLSearchParams(String(form))]).toEqual([
          ['a', value],
          ['b', '1'],
        ]);
      },
    ),
  );
});

test('property: no value leaves the output folder or makes too long a name', async () => {
  await fc.assert(
    fc.asyncProperty(nasty.filter(Boolean), fc.constantFrom(1, 200), async (value, times) => {
      const { outputPath } = (await first(asJson(value.repeat(times)), { command: ['x'], output: 'out/{v}/{v}.json' }))
        .job;
      expect(dirname(dirname(resolve(outputPath)))).toBe(resolve('out'));
      expect(Math.max(...outputPath.split('/').map((name) => Buffer.byteLength(name)))).toBeLessThanOrEqual(255);
      expect(outputPath).toMatch(/\.json$/);
    }),
  );
});

test.each(['..', '.', ''])('%j as a whole path segment fails the job', async (value) => {
  expect((await first(asJson(value), { url: 'https://a.test/items/{v}' })).error).toContain(
    "would change the URL's path",
  );
});

test('a value never makes a second header', async () => {
  expect(
    (await first(asJson('a\r\nX-Admin: 1'), { url: 'https://a.test/', headers: [['X-Name', '{v}']] })).error,
  ).toContain('line break');
});

test('a placeholder that is the whole URL or the whole body is taken as it is', async () => {
  const line = '{"link": "https://a.test/a?b=c", "n": 1.0}';
  const { task } = (await first(line, { url: '{link}', data: '{line}' })).job;
  expect([task.method, task.url, String(task.body), task.headers['content-type']]).toEqual([
    'POST',
    'https://a.test/a?b=c',
    line,
    'application/json',
  ]);
});

test('outside a JSON string, a cell is a number only if it reads as one', async () => {
  expect(
    String(
      (await first('a,b\n42,007\n', { name: 'a.csv', url: 'https://a.test/', data: '[{a}, {b}, {#}]' })).job.task.body,
    ),
  ).toBe('[42, "007", 1]');
});

test.each([
  [['echo'], ['echo', 'a b']],
  [
    ['sh', '-c', 'echo "$1"'],
    ['sh', '-c', 'echo "$1"', '_', 'a b'],
  ],
  [
    ['awk', '{print $1}', '\\{x}', '%{http_code}', '{#}'],
    ['awk', '{print $1}', '{x}', '%{http_code}', '1'],
  ],
])('%j', async (command, expected) => {
  expect((await first('a b\n', { command })).job.task.command).toEqual(expected);
});

test.each([[['sh', '-c', 'echo {}']], [['env', '/bin/bash', '-o', 'pipefail', '-ec', 'echo {name}']]])(
  '%j is refused with the safe form',
  async (command) => {
    await expect(first('a\n', { command })).rejects.toThrow(`sh -c '… "$1"' _ {`);
  },
);

test('with -0, every character of a name counts', async () => {
  expect(
    (await entriesOf(' a\nb \0#c\0', { nulSeparated: true, command: ['x'] })).map(({ job }) => job.task.command[1]),
  ).toEqual([' a\nb ', '#c']);
});
