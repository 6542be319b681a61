import { readdirSync, readFileSync } from 'node:fs';
import { defaultLoadersSync } from 'cosmiconfig';
import { expect, onTestFinished, test } from 'vitest';
import { COMMANDS } from '../../src/cli/command-table.js';
import { HABITS } from '../../src/cli/curl-flags.js';
import { optionsFor } from '../../src/config/options.js';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';

const example = (name) => `${ROOT}examples/${name}`;
const pages = [
  'README.md',
  ...readdirSync(`${ROOT}docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test("the README's first example runs offline", async () => {
  const [, args] = /^npm ci && node bin\/throttle\.js (.*)$/m.exec(readFileSync(`${ROOT}README.md`, 'utf8'));
  const { code, stderr } = await sandbox().run(args.split(' ').map((word) => word.replace('examples/', example(''))));
  expect([code, stderr]).toEqual([0, expect.stringContaining('5 ok, 1 fallback')]);
});

test('the tiny API takes a table, and refuses nothing', async () => {
  const box = sandbox();
  const api = box.launch(process.execPath, [example('api.mjs'), '0']);
  await eventually(() => api.stderr !== '');
  const { records } = await box.run([
    'fetch',
    '-k',
    '--json',
    '--url',
    `${api.stderr.split(' ')[0]}/users/{id}`,
    example('users.csv'),
    example('users.csv'),
  ]);
  expect(records().map(({ attempts, body }) => `${attempts} ${JSON.parse(body).path}`)).toEqual(
    [7, 8, 9, 7, 8, 9].map((id) => `1 /users/00${id}`),
  );
});

test("the README's recipes run against the tiny API", async () => {
  const recipes = readFileSync(`${ROOT}README.md`, 'utf8')
    .split('## Recipes')[1]
    .split(/```(?:sh)?\n/)[3];
  const box = sandbox();
  const api = box.launch(process.execPath, [example('api.mjs'), '0']);
  await eventually(() => api.stderr !== '');
  const { code, stdout, stderr } = await box.shell(`set -e\n${recipes.replaceAll('examples/', example(''))}`, {
    env: { API: api.stderr.split(' ')[0] },
  });
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('failed')]);
  expect([stdout.match(/invoices/g).length, stdout.match(/private/g).length]).toEqual([5, 15]);
  expect(box.read('answers.csv').match(/does not know/g)).toHaveLength(3);
  expect([box.read('users-out.csv').split('\n')[1], box.has('files/b.json')]).toEqual([
    expect.stringMatching(/^007,.*,\d+,free$/),
    true,
  ]);
});

test.each([
  ['wrapped-function.mjs', 'item 1\nitem 2\na stand-in for item 3\nitem 4\n'],
  ['two-functions.mjs', '6 calls'],
])('%s', async (name, printed) => {
  expect(await sandbox().launch(process.execPath, [example(name)]).ended).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(printed),
  });
});

test.skipIf(!isInstalled('redis-server'))("the CI workflow's shards do each job once, on one budget", async () => {
  const [{ url, seen }, redis] = [await serve(), await startRedis()];
  onTestFinished(redis.stop);
  const { env, steps, strategy } = defaultLoadersSync['.yaml']('', readFileSync(example('ci-matrix.yml'), 'utf8')).jobs
    .sync;
  let status;
  for (const shard of strategy.matrix.shard) {
    status = await sandbox({ 'urls.txt': lines(10, (n) => `${url}/${n}`) }).shell(steps.at(-1).run, {
      env: { ...env, THROTTLE_STORE: redis.url, SHARD: `${shard}/4` },
    });
  }
  expect([seen.length, new Set(seen.map(({ url }) => url)).size]).toEqual([10, 10]);
  expect(status.stdout).toMatch(/partner-api +600\/min +- +10 /);
});

test.each(pages)('every command in %s has only flags that exist, and every link leads somewhere', (page) => {
  const text = readFileSync(ROOT + page, 'utf8');
  const wrong = [
    ...text.replaceAll('\\\n', ' ').matchAll(/throttle (run|fetch|exec|wait|pipe|status|reset|proxy) ([^`|\n;]*)/g),
  ].flatMap(([, name, rest]) => {
    const known = ['--help', '--no-config', ...optionsFor(name).flatMap(({ flag, short }) => [flag, `-${short}`])];
    const habits = known.includes('--method') ? HABITS.flatMap((flags) => flags.split(', ')) : [];
    const isHabit = (flag) =>
      flag.startsWith('--')
        ? habits.includes(flag)
        : [...flag.slice(1)].every((letter) => habits.includes(`-${letter}`));
    return (
      ` ${rest}`
        .split(' -- ')[0]
        .replace(/"[^"]*"/g, '')
        .match(/(?<= )--?[a-zA-Z0][\w-]*/g) ?? []
    )
      .filter((flag) => !known.includes(flag) && !isHabit(flag))
      .map((flag) => `${name} ${flag}`);
  });
  expect(wrong).toEqual([]);
  for (const [, link] of text.matchAll(/\]\((?!#|http)([^)#]+)/g))
    expect(() => readFileSync(new URL(link, `file://${ROOT}${page}`))).not.toThrow();
});

test('the flag reference has every command', () => {
  const text = readFileSync(`${ROOT}docs/flags.md`, 'utf8');
  for (const { name } of COMMANDS) expect(text).toContain(`throttle ${name}`);
});
