// Plants a made-up credential in every way that one can be given, and searches all that is stored or shown.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { sandbox, serve } from '../support/cli.js';
import { isInstalled, startRedis } from '../support/services.js';

/** Every credential starts with this, so a part of one is found too, and its name says which has leaked. */
const MARK = 'Zqjx';
const plant = (name) => `${MARK}${name}0123456789`;
const base64 = (text) => Buffer.from(text).toString('base64');
const LOGINS = [`me:${plant('login')}`, `me:${plant('proxy')}`, `me:${plant('upstream')}`, `${plant('user')}:`];

/** All that the request had, as it came and decoded. */
function quoteOf(request, body) {
  const values = Object.values(request.headers);
  const logins = values.map((value) => /^Basic (.*)/.exec(value)?.[1] ?? '').map((code) => atob(code));
  const all = [request.url, ...values, ...logins, body].join(' ');
  return [all, ...(decodeURIComponent(all).match(new RegExp(`${MARK}[\\w+/=]*`, 'g')) ?? [])];
}

/** It is the proxy too, and answers for itself. */
async function quotingServer() {
  const server = await serve((request, response) => {
    const [all, ...secrets] = quoteOf(request, server.seen.at(-1).body);
    const { pathname, search, searchParams } = new URL(request.url, server.url);
    const echo = secrets.map(encodeURIComponent).join('.');
    response.setHeader('x-echo', all);
    // An announced quota is stored, with the routes that it is for.
    response.setHeader('ratelimit', 'limit=1000, remaining=900, reset=600').setHeader('x-ratelimit-resource', 'core');
    if (pathname.startsWith('/ok')) return response.end('{}');
    if (pathname === '/hop')
      return response.writeHead(302, { location: `/bad?was=${echo}`, 'set-cookie': `s=${plant('hop')}` }).end();
    if (pathname === '/file')
      return response
        .writeHead(200, { etag: `"${searchParams.has('tagged') ? secrets[0] : 'one'}"`, 'content-length': 4 << 20 })
        .write(Buffer.alloc(3 << 20), () => response.socket.end());
    if (pathname.startsWith('/pages') && !searchParams.has('page'))
      return response.writeHead(200, { link: `<${pathname}${search}&page=2&was=${echo}>; rel="next"` }).end('[1]');
    // The error quotes 200 characters, which end inside a credential.
    const start = pathname === '/cut' ? '.'.repeat(190) + secrets.at(-1) : '';
    const padding = pathname === '/large' ? '.'.repeat(2 << 20) : '';
    response.writeHead(400).end(start + JSON.stringify({ secrets, padding, all }).replaceAll('/', '\\/'));
  });
  return server;
}

async function redisStore() {
  const { port, stop } = await startRedis(undefined, ['--requirepass', plant('store')]);
  const url = `redis://:${plant('store')}@127.0.0.1:${port}`;
  const client = new Redis(url);
  onTestFinished(() => {
    client.disconnect();
    return stop();
  });
  const dump = async () => {
    const keys = await client.keys('*');
    const read = { string: 'get', hash: 'hgetall', zset: 'zcard' };
    const values = await Promise.all(keys.map(async (key) => client[read[await client.type(key)]](key)));
    return JSON.stringify([keys, values]);
  };
  return { url, dump };
}

test('no credential is stored or shown, however it is given', { timeout: 120_000 }, async () => {
  const { url, seen } = await quotingServer();
  const withLogin = (login) => url.replace('//', `//${login}@`);
  const redis = isInstalled('redis-server') ? await redisStore() : undefined;
  const jsonLines = (jobs) => jobs.map((job) => (typeof job === 'string' ? job : JSON.stringify(job))).join('\n');
  const inputs = {
    '.throttlerc.json': {
      retries: 0,
      maxOutage: '0',
      header: [`X-Config-Token: ${plant('config')}`],
      rules: [{ match: { host: '127.0.0.1' }, header: [`X-Rule-Key: ${plant('rule')}`, `X-Odd: $\{RULE_VALUE}`] }],
    },
    'headers.txt': `X-Api-Key: ${plant('file')}\nCookie: a=1; sid=${plant('cookie')}\n`,
    'body.json': { client_secret: plant('bodyfile') },
    'jobs.txt': jsonLines([
      `${url}/ok?key=${plant('query')}`,
      `${url}/bad?api_key=${encodeURIComponent(`${plant('escaped')}+/=`)}`,
      `${withLogin(LOGINS[0])}/bad`,
      `${withLogin(LOGINS[3])}/bad`,
      `${url}/cut?key=${plant('cut')}`,
      `${url}/large?key=${plant('large')}`,
      `${url}/hop?key=${plant('redirected')}`,
      `${url}/bad/${plant('variable')}`,
      { url: `${url}/bad`, headers: { Authorization: `Bearer ${plant('job')}`, 'X-Own': plant('unnamed') } },
      { url: `${url}/bad`, json: { password: plant('json') } },
      { url: `${url}/bad`, body: `a=1&client_secret=${plant('form')}` },
      { url: `${url}/bad`, fallback: `${url}/bad?key=${plant('fallback')}` },
      `${url}/bad?auth[token]=${plant('bracket')}`,
      `${url}/bad?user%5Bpassword%5D=${plant('encoded')}`,
      `${url}/bad?consumer_key=${plant('consumer')}`,
      `${url}/bad?wskey=${plant('ws')}`,
      `${url}/bad?next=${encodeURIComponent(`/a?token=${plant('nested')}`)}`,
      { url: `${url}/bad`, body: `user[password]=${plant('field')}` },
      { url: `${url}/bad`, body: `<password>${plant('xml')}</password>` },
      { url: `ftp://me:${plant('badjob')}@127.0.0.1/` },
    ]),
    'rows.csv': `id,password,k,pin,wskey,x\n1,${MARK}column,${plant('templated')},${plant('pin')},${plant('keycolumn')},${plant('element')}\n`,
    'commands.txt': jsonLines([
      `sh quote.sh --token ${plant('option')}`,
      `sh quote.sh -u me:${plant('curl')} -H 'Authorization: Bearer ${plant('argument')}'`,
      `DB_PASSWORD=${plant('assigned')} sh quote.sh`,
      { command: ['sh', 'quote.sh', '--api-key', plant('list')] },
    ]),
    'quote.sh': 'echo "$@" "$API_TOKEN" "$DB_PASSWORD"; echo quoted "$@" "$API_TOKEN" >&2; exit 1',
  };
  const box = sandbox(inputs);
  const env = {
    API_TOKEN: plant('variable'),
    RULE_VALUE: plant('expanded'),
    THROTTLE_HEADER: `X-Env-Token: ${plant('env')}`,
  };
  const headers = ['-H', `X-Auth: ${plant('flag')}`, '-H', `X-Custom: ${plant('custom')}`, '-H', '@headers.txt'];
  const signIn = ['--auth-command', `printf 'X-Signed: ${MARK}%s' printed # --password ${plant('authcommand')}`];
  const stored = (name, per) => ['--name', name, '--limit', `50/h,per=${per}`, '--resume', `${name}.journal`];
  const row = [
    '--url',
    `${url}/pages/{password}?key={k}`,
    '-H',
    'X-Pin-Token: {pin}',
    '-d',
    '<pwd>{x}</pwd>',
    '--paginate',
    'rows.csv',
  ];
  const jobs = ['fetch', ...headers, ...signIn, 'jobs.txt'];
  const commands = ['run', 'commands.txt', '--fallback', `sh quote.sh --secret ${plant('hook')}`];
  const runs = [
    [...jobs, '--json', '-v', ...stored('jobs', 'url'), '--report', 'jobs.html'],
    [...jobs, '--report', 'jobs.json', ...(redis ? ['--store', redis.url, ...stored('redis', 'url')] : [])],
    [...jobs, '--dry-run', '--limit', '1/h,per=url'],
    ['fetch', ...headers, ...signIn, ...row, '--json', ...stored('rows', 'k'), '--report', 'all.md'],
    ['fetch', ...row, '--dry-run', '--json'],
    ['fetch', '-d', '@body.json', '--json', `${url}/bad`],
    ['fetch', '-d', `password=${plant('data')}`, '--json', '--base-url', withLogin(LOGINS[2]), '/bad'],
    ['fetch', ...headers, '--resume', 'parts', '-o', 'out/{#}', `${url}/file`, `${url}/file?tagged`],
    [...commands, '-v', '--report', 'all.md', '--resume', 'commands.journal'],
    [...commands, '--json', '--report', 'commands.html'],
    ['wait', '--name', 'wait', '--limit', '1/h,per=token', '--field', `token=${plant('field')}`, '-v'],
    ['status'],
    ['status', '--json'],
    ...(redis ? [['status', '--json', '--store', redis.url]] : []),
  ];
  const shown = [];
  const run = async (args, more) => {
    const { stdout, stderr, code } = await box.run(args, '', { env: { ...env, ...more } });
    expect(code, stderr).toBeLessThan(2);
    shown.push(stdout + stderr);
  };
  for (const args of runs) await run(args);
  await run(['fetch', '--json', '-v', `${url}/bad`], { http_proxy: withLogin(LOGINS[1]) });

  const guard = ['--on-limit', 'fail', '--report', 'proxy.json', '-v', '--upstream', withLogin(LOGINS[2]), ...headers];
  const proxy = await box.proxy(guard, { env });
  const response = await fetch(`${proxy.url}/bad`);
  shown.push(JSON.stringify([...response.headers]) + (await response.text()));
  proxy.child.kill('SIGTERM');
  shown.push((await proxy.ended).stderr);

  const files = readdirSync(box.folder, { recursive: true }).filter(
    (name) => !(name in inputs) && statSync(box.path(name)).isFile(),
  );
  const places = [
    ...shown.map((text, index) => [`run ${index}`, text]),
    ...files.map((name) => [name, readFileSync(box.path(name), 'latin1')]),
    ['Redis', (await redis?.dump()) ?? ''],
  ];
  const signs = new RegExp([`${MARK}[a-z]*`, ...LOGINS.map((login) => base64(login).slice(0, 16))].join('|'), 'g');
  const found = (text) => [...new Set(text.match(signs))];
  expect(places.flatMap(([place, text]) => found(text).map((secret) => `${secret} in ${place}`))).toEqual([]);

  // The search had something to find, and somewhere to look.
  const sent =
    `query escaped login user cut large redirected hop variable job unnamed json form fallback column templated
    bracket encoded consumer ws nested field xml element
    pin config rule expanded file cookie env flag custom printed bodyfile data upstream proxy`.split(/\s+/);
  const quoted = found(seen.map((request) => quoteOf(request, request.body)).join(' '));
  expect(quoted).toEqual(expect.arrayContaining(sent.map((name) => MARK + name)));
  for (const name of ['jobs.html', 'jobs.json', 'all.md', 'proxy.json']) expect(box.read(name)).toContain('***');
  expect(files).toEqual(expect.arrayContaining(['state/throttle/budgets.db', expect.stringMatching(/-note$/)]));
  expect(box.read('rows.journal.pages')).toContain('page=2');
  expect(shown[8]).toContain('quoted --token *** ***');
  expect(shown[11]).toMatch(/rows +50\/h,per=k +#[\da-f]{16} +2 /);
});

test("a successful job's own output stays byte for byte, and what is beside it does not", async () => {
  const secret = plant('own');
  const { url } = await serve((request, response) => response.setHeader('x-echo', request.url).end(request.url));
  const [box, env] = [sandbox(), { API_TOKEN: secret }];
  const jobs = `${url}/?key=${secret}\necho $API_TOKEN; echo $API_TOKEN >&2\n`;
  expect((await box.run('run -k --json', jobs, { env })).records()).toMatchObject([
    { body: `/?key=${secret}`, headers: { 'x-echo': '/?key=***' } },
    { stdout: `${secret}\n`, stderr: `${secret}\n` },
  ]);
});

test("a bookmark whose link quotes a rule's token goes on at its page", async () => {
  const { url, seen } = await serve((request, response, times) => {
    const link = `</?page=2&as=${request.headers['x-token']}>; rel="next"`;
    if (request.url === '/') response.writeHead(200, { link }).end('[1]');
    else response.writeHead(times === 1 ? 400 : 200).end('[2]');
  });
  const box = sandbox({ '.throttlerc.json': { rules: [{ match: {}, header: [`X-Token: ${plant('rule')}`] }] } });
  await box.run(`fetch --paginate --resume j ${url}`);
  expect(box.read('j.pages')).not.toContain(MARK);
  expect((await box.run(`fetch --paginate --resume j ${url}`)).code).toBe(0);
  const second = `/?page=2&as=${plant('rule')}`;
  expect(seen.map((request) => request.url)).toEqual(['/', second, second]);
});
