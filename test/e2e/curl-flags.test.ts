import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { adviceOnFlag } from '../../src/cli/foreign-flags.js';
import { sandbox, serve } from '../support/cli.js';

const basic = (login) => `Basic ${btoa(login)}`;

test("curl's habits are accepted, and -u and -A outrank the config's headers", async () => {
  const { url, seen } = await serve();
  const box = sandbox({ '.throttlerc.json': { header: ['Authorization: Bearer old'] } });
  const run = await box.run(['fetch', '-sSLf', '--compressed', '-u', 'me:a%41:b', '-A', 'bot/{1}', '-d', '-sk', url]);
  expect(run).toMatchObject({ code: 0, stdout: '/\n', stderr: '' });
  expect(seen[0].headers).toMatchObject({ authorization: basic('me:a%41:b'), 'user-agent': 'bot/{1}' });
});

test("a script's own THROTTLE_USER and THROTTLE_KEY do no harm", async () => {
  const { url, seen } = await serve();
  const run = await sandbox().run(['fetch', url], '', { env: { THROTTLE_USER: 'me', THROTTLE_KEY: 'abc' } });
  expect([run.code, run.stderr.includes('THROTTLE_USER is ignored'), seen[0].headers.authorization]).toEqual([
    0,
    true,
    undefined,
  ]);
});

test('another flag gets an error that says what to write', async () => {
  const cases = [
    ['fetch -sSk', '--insecure'],
    ['fetch -sm30', '--timeout'],
    ['run --joblog=log', '--resume'],
    ['fetch -u Zqjx0123456789', 'USER:PASSWORD'],
    ['run -X -k -- echo', '--batch'],
    ['run -X -j1 -- echo', '--batch'],
    ['run -X -- echo', '--batch'],
    ['fetch -X -- urls', '--batch'],
    ['run -u -- echo', '--user <USER:PASSWORD>'],
    [['fetch', '--json', '{"a":"Zqjx"}', 'urls'], 'write -d'],
    ['fetch --unix-socket missing', "can't find missing"],
  ];
  const runs = await Promise.all(cases.map(([args]) => sandbox().run(args)));
  expect(runs).toMatchObject(cases.map(([, text]) => ({ code: 2, stderr: expect.stringContaining(text) })));
  expect(runs.some(({ stderr }) => stderr.includes('Zqjx'))).toBe(false);
});

test.each([
  ['-I', 'fetch', '-X HEAD'],
  ['-I', 'run', 'always {}'],
  ['-Ume:secret', 'fetch', '-U is a flag of curl'],
  ['-rate', 'fetch', 'Did you mean --rate?'],
  ['--tftp-blksize', 'fetch', 'run that program'],
])('%s in %s', (typed, command, text) => {
  expect(adviceOnFlag(typed, command, '')).toContain(text);
});

test('the password of -u is hidden, stays with its origin, and may change before --resume', async () => {
  const other = await serve();
  const { url, seen } = await serve(({ url: path, headers: { authorization } }, response) => {
    if (path === '/away') return response.writeHead(302, { location: other.url }).end();
    const echo = `${authorization} ${atob(authorization.slice(6))}`;
    response.writeHead(path === '/ok' ? 200 : 400, { 'x-echo': echo }).end(path === '/ok' ? 'ok' : echo);
  });
  const box = sandbox();
  const flags = '--json -v --resume journal --report report.json --cache cache --failed failed --url'.split(' ');
  const run = (login, ...more) => box.run(['fetch', '-u', login, ...more, ...flags, `${url}/{}`], 'ok\nbad\naway\n');
  const [first, second] = ['me:Zqjx-first', 'me:Zqjx-second'];
  const runs = [await run(first, '--dry-run'), await run(first), await run(second)];
  const stored = readdirSync(box.folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  const all = [
    ...runs.map((each) => each.stdout + each.stderr),
    ...stored.map(({ name }) => readFileSync(box.path(name))),
  ];
  for (const secret of ['Zqjx', btoa(first), btoa(second)]) expect(all.join()).not.toContain(secret);
  expect(seen.map((each) => each.url).sort()).toEqual(['/away', '/bad', '/bad', '/ok']);
  expect(other.seen.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});

test('--unix-socket ignores proxies, and the cache keeps sockets apart', async () => {
  const box = sandbox();
  const proxy = await serve();
  for (const name of ['a', 'b']) {
    // The body has no length, so only the close of the connection ends it.
    const server = createServer(({ socket, headers }) => socket.end(`HTTP/1.1 200 OK\r\n\r\n${name} ${headers.host}`));
    await once(server.listen(box.path(name)), 'listening');
    onTestFinished(() => server.close());
    const run = await box.run(`fetch --cache c --unix-socket ${name} http://localhost/`, '', {
      env: { http_proxy: proxy.url },
    });
    expect(run.stdout).toBe(`${name} localhost\n`);
  }
});

test.each(['{a,b}', 'f[1-2]', 'f{1,2}.txt'])('-T %s says that globs are not expanded', async (glob) => {
  const { url, seen } = await serve();
  const runs = await Promise.all([
    sandbox().run(['fetch', '-T', glob, url]),
    sandbox().run(['fetch', '-T', glob, '--url', `${url}/{}`], 'x\n'),
  ]);
  expect(runs.map(({ code, stderr }) => code > 0 && stderr.includes('globs are not expanded'))).toEqual([true, true]);
  expect(seen).toEqual([]);
});

test('a file or socket without permission is named, and is not retried', async () => {
  const box = sandbox({ locked: 'x' });
  const server = createServer().listen(box.path('app.sock'));
  await once(server, 'listening');
  onTestFinished(() => server.close());
  for (const name of ['locked', 'app.sock']) chmodSync(box.path(name), 0);
  // Root ignores permissions, unless it gives up the capabilities to do so.
  const prefix = process.getuid() === 0 ? 'setpriv --bounding-set -dac_override,-dac_read_search' : '';
  const fetchWith = (flags) =>
    box.shell(`${prefix} "$NODE" "$BIN" fetch --json --unix-socket app.sock ${flags} http://localhost/`);
  const [socket, upload, cert] = await Promise.all(['', '-T locked', '--cert locked'].map(fetchWith));
  expect(JSON.parse(socket.stdout)).toMatchObject({
    attempts: 1,
    error: expect.stringMatching(/app.sock: permission/),
  });
  for (const text of [upload.stdout, cert.stderr]) expect(text).toContain('permission denied. Check its permissions');
});
