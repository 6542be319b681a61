// How 401s are told apart is held to in test/engine/auth.test.ts, on a simulated clock.
import { readdirSync, statSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { eventually, isAlive, lines, sandbox, serve, terminal } from '../support/cli.js';

const MINT = 'echo >> runs; echo "s3cret-$(grep -c "" runs)"';
const urls = (url, count) => lines(count, (n) => `${url}/${n}`);
const runsIn = (box) => (box.has('runs') ? box.read('runs').length : 0);
const tokensAt = ({ seen }) => seen.map(({ headers }) => headers.authorization);

/** Each token of `MINT` is good for `uses` requests. */
function expiring(uses, isBad = () => false) {
  let served = 0;
  const issued = new Map();
  return serve((request, response) => {
    const token = request.headers.authorization;
    if (!issued.has(token)) issued.set(token, Math.floor(served / uses));
    const isGood = /^Bearer s3cret-/.test(token) && issued.get(token) === Math.floor(served / uses) && !isBad(request);
    if (isGood) served += 1;
    setTimeout(() => response.writeHead(isGood ? 200 : 401).end(isGood ? request.url : `no: ${token}`), 10);
  });
}

test.each([
  ['fetch', []],
  ['run', []],
  ['fetch', ['--retries', '0', '-d', 'a=1']],
  ['fetch', ['--keep-order', '--resume', 'journal', '--name', 'api', '--limit', '5000/h']],
])('a token that expires three times costs four runs and no job: %s %j', async (command, flags) => {
  const { url } = await expiring(100);
  const box = sandbox({ urls: lines(400, (n) => JSON.stringify({ url: `${url}/${n}` })) });
  const { code, stdout, stderr } = await box.run([command, '-v', '-j', '16', '--auth-command', MINT, ...flags, 'urls']);
  expect([code, runsIn(box), new Set(stdout.trim().split('\n')).size]).toEqual([0, 4, 400]);
  const files = readdirSync(box.folder, { recursive: true }).filter((name) => statSync(box.path(name)).isFile());
  expect([stderr, ...files.map(box.read)].join()).not.toContain('s3cret');
});

test('jobs that always get 401 fail alone', async () => {
  const { url } = await expiring(1000, (request) => /[05]0$/.test(request.url));
  const box = sandbox({ urls: urls(url, 420) });
  const { code, stderr } = await box.run(['fetch', '-j', '4', '--auth-command', MINT, '--failed', 'failed', 'urls']);
  expect([code, runsIn(box)]).toEqual([1, 2]);
  expect(stderr).toContain('412 ok, 8 failed');
});

test('where a new token does not help, the rest end unsent', async () => {
  const { url, seen } = await expiring(50);
  const box = sandbox({ urls: urls(url, 1000) });
  const same = 'echo >> runs; echo s3cret-1';
  const { code, stderr } = await box.run(['fetch', '--auth-command', same, '--failed', 'failed', 'urls']);
  expect([code, runsIn(box), box.read('failed').split('\n').length - 1, seen.length < 200]).toEqual([1, 2, 950, true]);
  expect(stderr).toMatch(/not sent: \S+ answers only HTTP 401/);
});

test.each([
  ['echo s3cret-1; echo s3cret-1 >&2; exit 7', 'failed with exit code 7. Run it by itself'],
  ['./missing', 'command not found'],
  ['true', 'printed nothing. Have it print'],
  ['echo \'{"token": "s3cret-1"}\'', 'jq -r'],
  ['echo please log in s3cret', 'neither a token nor a header'],
  ['yes s3cret', 'printed more than 64 KiB'],
  ['read answer < /dev/tty', 'no terminal to ask on'],
])('%s stops the run', async (command, message) => {
  const { url, seen } = await serve();
  const { code, stdout, stderr } = await sandbox().run(['fetch', '--auth-command', command], urls(url, 3));
  expect([code, seen.length, stdout]).toEqual([3, 0, '']);
  expect(stderr).toContain(message);
  expect(stderr).not.toContain('s3cret');
});

test('a renewal that fails loses nothing, and the journal holds for another command', async () => {
  const { url } = await expiring(60);
  const box = sandbox({ urls: urls(url, 100) });
  const run = (command) => box.run(['fetch', '--auth-command', command, '--resume', 'done', '--failed', 'bad', 'urls']);
  const first = await run(`test ! -e runs && { ${MINT}; }`);
  expect([first.code, first.lines().length, box.read('bad') !== '']).toEqual([3, 60, true]);
  const second = await run(MINT);
  expect([second.code, second.lines().length, new Set([...first.lines(), ...second.lines()]).size]).toEqual([
    0, 40, 100,
  ]);
});

test.each([
  ['SIGINT', 130],
  ['SIGKILL', null],
])('%s ends the command too', async (signal, status) => {
  const { url, seen } = await serve();
  const box = sandbox({ urls: urls(url, 3) });
  const running = box.start(['fetch', '--auth-command', 'sleep 100 & echo $! > pid; wait', 'urls']);
  await eventually(() => box.has('pid') && box.read('pid'));
  running.child.kill(signal);
  const { code, stderr } = await running.ended;
  expect([code, seen.length, stderr.includes('--auth-command')]).toEqual([status, 0, false]);
  await eventually(() => !isAlive(box.read('pid')));
});

test('it can ask on the terminal while the jobs come on stdin, and Ctrl-C ends its question', async () => {
  const server = await serve();
  const box = sandbox({ urls: urls(server.url, 1), ask: 'printf "PIN? " >&2; read pin; echo "pin-$pin"' });
  const shell = await terminal(box);
  const line = 'cat urls | throttle fetch --auth-command "sh ask"; echo "code=$?"\n';
  shell.type(line);
  await eventually(() => shell.stdout.includes('PIN? '));
  shell.type('1234\n');
  await eventually(() => shell.stdout.includes('code=0'));
  shell.type(line);
  await eventually(() => shell.stdout.split('PIN? ').length === 3);
  shell.type('\x03');
  await eventually(() => shell.stdout.includes('stopped by SIGINT'));
  expect([tokensAt(server), shell.stdout.includes('to see why')]).toEqual([['Bearer pin-1234'], false]);
});

test('it does not run for a dry run, a command, or a job with its own Authorization', async () => {
  const server = await serve((_, response) => response.writeHead(401).end());
  const box = sandbox();
  expect((await box.run(['fetch', '--dry-run', '--auth-command', MINT], urls(server.url, 2))).code).toBe(0);
  expect((await box.run(['run', '--auth-command', MINT], 'true\n')).code).toBe(0);
  await box.run(
    ['fetch', '--auth-command', MINT],
    JSON.stringify({ url: server.url, headers: { Authorization: 'own' } }),
  );
  expect([runsIn(box), tokensAt(server)]).toEqual([0, ['own']]);
});

test.each([0, 190, 2 << 20])('an error that quotes the output after %i bytes is shown without it', async (padding) => {
  const { url } = await serve(({ headers }, response) =>
    response.writeHead(403, { 'x-seen': headers['x-who'] }).end(`${'.'.repeat(padding)}${headers['x-who']}!`),
  );
  const command = 'echo "X-Who: s3cret-abcdefghijklmnopqrstuvwxyz"';
  const { stdout, stderr, records } = await sandbox().run(['fetch', '-v', '--json', '--auth-command', command], url);
  expect(records()[0].body).toBe(`${'.'.repeat(padding)}***!`);
  expect(stdout + stderr).not.toContain('s3cret');
});

test('a token follows a redirect within its origin only, and a rule has its own', async () => {
  const other = await serve((_, response) => response.writeHead(302, { location: `${home.url}/back` }).end());
  const next = { '/1': '/2', '/2': other.url };
  const home = await serve(({ url }, response) =>
    response.writeHead(next[url] ? 302 : 200, { location: next[url] ?? '' }).end(),
  );
  const rule = (match, token) => ({ match, authCommand: `echo ${token}` });
  const tokensWith = async (config) => {
    for (const { seen } of [home, other]) seen.length = 0;
    expect((await sandbox({ '.throttlerc.json': config }).run('fetch', `${home.url}/1`)).code).toBe(0);
    return [...tokensAt(home), ...tokensAt(other)];
  };
  const atHome = ['Bearer all', 'Bearer all', undefined];
  expect(await tokensWith({ authCommand: 'echo all' })).toEqual([...atHome, undefined]);
  expect(await tokensWith({ rules: [rule({ method: 'GET' }, 'all')] })).toEqual([...atHome, undefined]);
  expect(await tokensWith({ rules: [rule({ host: '127.0.0.1' }, 'all')] })).toEqual([...atHome, undefined]);
  const rules = [rule({ host: new URL(other.url).host }, 'Basic b3duOg==')];
  expect(await tokensWith({ authCommand: 'echo all', rules })).toEqual([...atHome, 'Basic b3duOg==']);
});

test.each([[[]], [['--on-limit', 'fail']]])("the proxy's clients never see a token expire: %j", async (flags) => {
  const { url, seen } = await expiring(40);
  const box = sandbox();
  const proxy = await box.proxy(['--upstream', url, '--auth-command', MINT, ...flags]);
  const client = async () => {
    const statuses = [];
    for (let n = 0; n < 10; n++)
      statuses.push((await fetch(proxy.url, { method: 'POST', body: 'hi', headers: { authorization: 'any' } })).status);
    return statuses;
  };
  expect((await Promise.all(Array.from({ length: 16 }, client))).flat()).toEqual(Array(160).fill(200));
  expect([runsIn(box), seen.every(({ body }) => body === 'hi')]).toEqual([4, true]);
});

test('the proxy keeps the token from its clients, and from other machines', async () => {
  const { url } = await serve(({ headers }, response) => {
    const body = gzipSync(`bad ${headers.authorization}`);
    response.writeHead(401, { 'content-encoding': 'gzip', 'content-length': body.length }).end(body);
  });
  const box = sandbox();
  const proxy = await box.proxy(['--upstream', url, '--auth-command', MINT]);
  for (let n = 0; n < 5; n++) {
    const response = await fetch(proxy.url);
    expect([response.status, await response.text()]).toEqual([401, 'bad ***']);
  }
  expect(runsIn(box)).toBe(2);
  const remote = await box.run(['proxy', '--upstream', url, '--auth-command', MINT, '--listen', '0.0.0.0:0']);
  expect([remote.code, remote.stderr.includes('--allow-remote')]).toEqual([2, true]);
});
