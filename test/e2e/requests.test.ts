import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sandbox, serve } from '../support/cli.js';

describe('-H @FILE', () => {
  const TEXT = `{id} \\{x} {+y} $\{HOME} $$\{HOME}`;
  const FILE = `\ufeffX-Key: ${TEXT}\r\n\r\n# a comment\r\nX-Two: 2\r\n`;
  const sent = { 'x-key': TEXT, 'x-two': '2' };

  test.each([
    ['a flag', ['-H', '@../h'], {}, {}],
    ['a variable', [], { THROTTLE_HEADER: '@../h' }, {}],
    ['a config file', [], {}, { header: '@h' }],
    ['a rule', [], { NAME: 'h' }, { rules: [{ match: { method: 'GET' }, header: [`@$\{NAME}`] }] }],
  ])('from %s, its lines stay text in fetch and proxy', async (_, flags, env, config) => {
    const { url, seen } = await serve();
    const box = sandbox({ h: FILE, '.throttlerc.json': config, 'sub/h': 'X-Two: wrong' });
    expect((await box.run(['fetch', ...flags, url], '', { cwd: 'sub', env })).code).toBe(0);
    await fetch((await box.proxy(['--upstream', url, ...flags], { cwd: 'sub', env })).url);
    expect(seen.map(({ headers }) => headers)).toMatchObject([sent, sent]);
  });

  test('a bad line is named by its number, and stdin serves one reader', async () => {
    const { url, seen } = await serve();
    const box = sandbox({ h: 'A: 1\nBearer sesame123\n' });
    const { code, stderr } = await box.run(['fetch', '-H', '@h', url]);
    expect([code, stderr.includes('h:2: a header has no colon'), stderr.includes('sesame')]).toEqual([2, true, false]);
    expect((await box.run('fetch -H @-', `${url}\n`)).stderr).toContain('both want stdin');
    await box.run(['fetch', '-H', '@-', url], 'A: 1\n');
    expect(seen).toMatchObject([{ headers: { a: '1' } }]);
  });
});

describe('--base-url', () => {
  test('a batch file runs as it is, and a resumed run tells like requests apart by custom_id', async () => {
    const { url, seen } = await serve((_, response, count) => response.writeHead(count === 1 ? 400 : 200).end());
    const body = '{"seed":12345678901234567890}';
    const line = (id) => `{"custom_id":"${id}","method":"POST","url":"/v1/chat","body":${body}}\n`;
    const box = sandbox({ 'b.jsonl': line('a') + line('b') });
    const run = async () =>
      (await box.run(`fetch --base-url ${url}/v1 -j 1 --json --resume j -o {id} b.jsonl`))
        .records()
        .filter(({ status }) => status === 200)
        .map(({ id, output }) => [id, output]);
    expect([await run(), await run()]).toEqual([[['b', 'b']], [['a', 'a']]]);
    expect(seen[0]).toMatchObject({ url: '/v1/chat', body, headers: { 'content-type': 'application/json' } });
  });

  test('an argument may be a path, and in run a plain path is a command', async () => {
    const { url } = await serve();
    const box = sandbox();
    expect((await box.run(`fetch --base-url ${url} /v1/models`)).stdout).toContain('/v1/models');
    expect((await box.run(`run -k --base-url ${url}/api`, '/bin/echo hi\nGET /a\n')).stdout).toMatch(/^hi\n\/api\/a/);
  });
});

describe('-O', () => {
  test('files get their names in a folder whose name is text, and resume skips them', async () => {
    const { url, seen } = await serve();
    const box = sandbox({ urls: `${url}/a/caf%C3%A9.txt?x=1\n${url}/.throttlerc.json\n` });
    for (const _ of [1, 2]) expect((await box.run('fetch -O --output-dir {id}{+} --resume j urls')).code).toBe(0);
    expect([readdirSync(box.path('{id}{+}')).sort(), seen.length]).toEqual([['%2Ethrottlerc.json', 'café.txt'], 2]);
  });

  test('it is an error beside -o, and beats the output of a config file', async () => {
    const { url } = await serve();
    const box = sandbox({ '.throttlerc.json': { output: 'other' } });
    expect(await box.run(`fetch -O -o x ${url}/a`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('both name the files'),
    });
    await box.run(`fetch -O ${url}/a`);
    expect([box.read('a'), box.has('other')]).toEqual(['/a', false]);
  });

  test('a table needs no column for a part, and one that it has wins', async () => {
    const { url } = await serve();
    const box = sandbox({ 'a.csv': `url,n\n${url}/a,1\n`, 'b.csv': `Title\n\nn,Host\n1,mine\n` });
    await box.run('fetch -O a.csv');
    const { stderr } = await box.run(`fetch --url ${url}/{1} -o {host} b.csv`);
    expect([box.read('a'), box.read('mine'), stderr.includes('taken as the header')]).toEqual(['/a', '/1', false]);
  });
});

test("GNU parallel's strings stay text, with a note", async () => {
  const { stdout, stderr } = await sandbox().run('run -- echo {/} {/.} {basename} {stem} {dirname} {+}', 'a/b.c.txt\n');
  expect(stdout).toBe('{/} {/.} b.c.txt b.c a {+}\n');
  expect(stderr).toMatch(/\{\/\} in the command.*\{basename\}[\s\S]*\{\/\.\} in the command.*\{stem\}/);
});
