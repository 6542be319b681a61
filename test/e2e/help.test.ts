import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { expect, test } from 'vitest';
import { markCode } from '../../scripts/mark-code.js';
import { COMMANDS } from '../../src/cli/command-table.js';
import { OPTIONS, optionsFor } from '../../src/config/options.js';
import { URL_PARTS } from '../../src/input/templates/path-parts.js';
import { ROOT, sandbox, serve } from '../support/cli.js';

const flagsIn = (text) => [...text.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map(([, flag]) => flag);

test.each([
  ['fetch', ['--rate', '--limit', '--url', '--header', '--paginate', '--column', '--resume']],
  ['run', ['--rate', '--limit', '--jobs', '--retries', '--resume']],
])('%s --help starts with the common flags, and lists every flag once', async (name, common) => {
  const { stdout } = await sandbox().run([name, '--help']);
  const first = stdout.split('\n\n')[2];
  expect(first).toMatch(/^Most used:/);
  expect(flagsIn(first)).toEqual(expect.arrayContaining(common));
  expect(flagsIn(stdout).sort()).toEqual([...optionsFor(name).map(({ flag }) => flag), '--no-config', '--help'].sort());
});

const NAMES = COMMANDS.map(({ name }) => name);

test.each(NAMES)('%s --help puts no flag in a group by itself', async (name) => {
  const { stdout } = await sandbox().run([name, '--help']);
  const groups = stdout
    .split('\n\n')
    .map(flagsIn)
    .filter((flags) => flags.length > 0);
  // `completion` has no flag but --help, so there is no other group for that flag to join.
  if (name === 'completion') return expect(groups).toEqual([['--help']]);
  expect(groups.filter((flags) => flags.length === 1)).toEqual([]);
  expect(groups.flat().sort()).toEqual([...optionsFor(name).map(({ flag }) => flag), '--no-config', '--help'].sort());
});

test.each(NAMES)('%s --help lists the placeholders if, and only if, the command takes a template', async (name) => {
  const { stdout } = await sandbox().run([name, '--help']);
  const section = stdout.split('\n\n').find((text) => text.startsWith('Placeholders')) ?? '';
  const all = ['', 'line', 'NAME', '1', '#', '+NAME', '+', ...URL_PARTS].map((placeholder) => `{${placeholder}}`);
  const takesTemplate = optionsFor(name).some(({ value }) => value === 'TEMPLATE');
  expect(all.filter((placeholder) => section.includes(placeholder))).toEqual(takesTemplate ? all : []);
});

test.each(['--help', ...NAMES.map((name) => `${name} --help`)])('%s points to the manual', async (args) => {
  const { stdout } = await sandbox().run(args);
  const [, folder, page] = /^Manual: (.+)\n {2}Start with (.+)$/m.exec(stdout);
  expect([folder, existsSync(page)]).toEqual([realpathSync(`${ROOT}docs`), true]);
});

test("fetch's examples of pages and tables work as they are written", async () => {
  const { url } = await serve((request, response) => {
    if (request.url === '/items') response.setHeader('link', '</items?page=2>; rel="next"');
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ data: [{ id: request.url }], plan: { name: 'free' } }));
  });
  const box = sandbox({ 'users.csv': 'login\nfirst\n' });
  const { examples } = COMMANDS.find(({ name }) => name === 'fetch');
  const run = (flag) => box.shell(examples.find((line) => line.includes(flag)).replace('https://example.com', url));
  expect((await run('--paginate')).stdout).toBe('{"id":"/items"}\n{"id":"/items?page=2"}\n');
  expect((await run('--column')).stdout).toMatch(/^login,plan\r?\nfirst,free\r?\n$/);
});

test.each([
  ['the shell (default: /bin/sh)', 'the shell (default: `/bin/sh`)'],
  ['takes ,fixed ,bucket=SIZE and ,calendar[=ZONE]', 'takes `,fixed ,bucket=SIZE` and `,calendar[=ZONE]`'],
  ["as its URL does: -o '{basename}'", "as its URL does: `-o '{basename}'`"],
  ["written 'Name: value', or those of @FILE", "written `'Name: value'`, or those of `@FILE`"],
  ["let B of --rate's starts go", "let B of `--rate`'s starts go"],
  ['a file, redis:// or rediss:// (one server), or a/b.', 'a file, `redis://` or `rediss://` (one server), or `a/b`.'],
  [
    "a job's /path, and a limit's per= or choices.0.text; so",
    "a job's `/path`, and a limit's `per=` or `choices.0.text`; so",
  ],
  ["don't wait (Retry-After still holds)", "don't wait (Retry-After still holds)"],
])('the reference marks the code in: %s', (help, marked) => {
  expect(markCode(help)).toBe(marked);
});

test('no code in the reference takes in the punctuation around it', () => {
  const text = readFileSync(`${ROOT}docs/flags.md`, 'utf8');
  const spans = text.split('## Shell completion')[0].match(/`[^`]*`/g);
  expect(spans.filter((span) => /[()]|[,;:]`$|\w's\b/.test(span))).toEqual([]);
  for (const { help } of OPTIONS) expect(markCode(help).replaceAll('`', '')).toBe(help);
});
