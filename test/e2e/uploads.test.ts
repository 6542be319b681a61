import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, readdirSync, readFileSync, readlinkSync, renameSync, rmSync, truncateSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { loadSettings } from '../../src/config/settings.js';
import { eventually, lines, ROOT, sandbox, serve, serveBytes } from '../support/cli.js';
import { hasPythonModule, PYTHON } from '../support/limiters.js';
import { isInstalled, startNginx } from '../support/services.js';
import { listen } from '../support/strict-server.js';

const BYTES = randomBytes(5_000_001);
const QUICKLY = ['--retry-delay', '1ms', '--no-adapt'];
const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function serveRaw(handler) {
  const server = await listen(handler);
  onTestFinished(server.close);
  return server;
}

/** Too large for the network's buffers, so a server can act in mid-upload. */
function withLargeFile() {
  const box = sandbox({ large: '' });
  truncateSync(box.path('large'), 64 << 20);
  return box;
}

/** Meets each path's uploads with a 429, then a reset, and then a 307 to `target`, each at their first bytes. */
function serveRoughly(target) {
  const counts = new Map();
  return serveRaw((request, response) => {
    const count = counts.get(request.url) ?? 0;
    counts.set(request.url, count + 1);
    if (count === 0) response.writeHead(429).end();
    else if (count === 1) request.socket.resetAndDestroy();
    else response.writeHead(307, { location: target + request.url }).end();
  });
}

test.skipIf(!isInstalled('nginx') || !isInstalled('curl'))(
  '-T stores at nginx what curl does, after a 429, a reset and a 307',
  async () => {
    const files = { 'a b+é(1)?#.bin': BYTES, empty: '', '@small': 'x\r\n' };
    const [box, nginx] = [sandbox(files), await startNginx()];
    onTestFinished(nginx.stop);
    const { url } = await serveRoughly(nginx.url);
    const names = Object.keys(files);
    for (const name of names) await box.launch('curl', ['-T', name, `${nginx.url}/dav/curl/`]).ended;
    const { code } = await box.run(
      ['fetch', ...QUICKLY, '-T', '{}', '--url', `${url}/dav/ours/?q=/`],
      names.join('\n'),
    );
    const stored = (folder) =>
      Object.fromEntries(readdirSync(folder).map((name) => [name, sha(readFileSync(`${folder}/${name}`))]));
    const wanted = Object.fromEntries(names.map((name) => [name, sha(files[name])]));
    expect([code, stored(`${nginx.folder}/dav/ours`), stored(`${nginx.folder}/dav/curl`)]).toEqual([0, wanted, wanted]);
  },
);

test.skipIf(!hasPythonModule('werkzeug') || !isInstalled('curl'))(
  "-F sends curl's bytes, which werkzeug reads, after a 429, a reset and a 307",
  async () => {
    const box = sandbox({ 'd/big.PNG': BYTES, 'é.txt': 'text', 'a.json': '' });
    const seen = [];
    const sink = await serveRaw(async (request, response) => {
      seen.push({ type: request.headers['content-type'], body: Buffer.concat(await request.toArray()) });
      response.end();
    });
    const parts = [
      'lines=a\nb\r\nc',
      'quoted=" @x;type=\\"y"',
      'none=',
      'typed=v;type=text/X; charset=utf-8',
      'f=@d/big.PNG',
      'f=@"é.txt";filename=z.unknown',
      'g"\n=@a.json;filename="a\\";b"',
      'h=@a.json;type=a/b;filename=k',
      'i=v;filename=n.pdf',
    ].flatMap((part) => ['-F', part]);
    await box.launch('curl', [...parts, '-H', 'Expect:', sink.url]).ended;
    const { url } = await serveRoughly(sink.url);
    expect((await box.run(['fetch', ...QUICKLY, '--retry-on', 'network', ...parts, url])).code).toBe(0);
    const [curls, ours] = seen.map(({ type, body }) => ({
      digest: sha(`${type}${body.toString('latin1')}`.replaceAll(type.split('boundary=')[1], '')),
      parsed: JSON.parse(execFileSync(PYTHON, [`${ROOT}test/support/parse-form.py`, type], { input: body }).toString()),
    }));
    expect(ours).toEqual(curls);
    expect(ours.parsed).toContainEqual(['f', 'big.PNG', 'image/png', sha(BYTES)]);
  },
);

test("a row's value is never syntax", async () => {
  const [box, { url, seen }] = [sandbox({ private: 'not to be sent' }), await serve()];
  const row = { v: '@private;type=a/b', n: 'a"\r\nX: y', t: 'a/b' };
  const parts = ['v={v}', '{n}=x;filename={n};type={t}', 'meta={"n":"{n}","o":{}}'].flatMap((part) => ['-F', part]);
  const { stderr } = await box.run(
    ['fetch', '--format', 'jsonl', '--url', url, ...parts],
    `${JSON.stringify(row)}\n${JSON.stringify({ ...row, t: 'a\r\nX: y' })}`,
  );
  expect([seen.length, stderr]).toEqual([1, expect.stringContaining('has a line break')]);
  expect(seen[0].body).toContain('name="v"\r\n\r\n@private;type=a/b\r\n');
  expect(seen[0].body).toContain('name="a%22%0D%0AX: y"; filename="a%22%0D%0AX: y"\r\nContent-Type: a/b\r\n\r\nx');
  expect(seen[0].body).toContain(JSON.stringify({ n: row.n, o: {} }));
});

test("a file that can't be sent fails its own job, takes no permit, and shows in a dry run", async () => {
  const [box, { url, seen }] = [sandbox({ 'in/ok': 'abc', 'in/dir/x': '', outside: '' }), await serve()];
  const args = ['fetch', '--limit', '1/day', '-X', 'POST', '-T', 'in/{}', '--url', `${url}/`];
  const input = 'gone\ndir\n../outside\nok\n';
  const [dry, real] = await Promise.all([box.run([...args, '--dry-run'], input), box.run(args, input)]);
  expect(dry.stdout).toBe(`POST ${url}/ok -T in/ok (3 bytes)\n`);
  for (const { code, stderr } of [dry, real])
    expect([code, stderr]).toEqual([1, expect.stringMatching(/no such file.*is a folder.*outside the folder/s)]);
  expect(seen).toMatchObject([{ method: 'POST', body: 'abc', headers: { 'content-length': '3' } }]);
  expect(seen[0].headers['content-type']).toBeUndefined();
});

test.each([
  ['grows', (path) => appendFileSync(path, 'x')],
  ['shrinks', (path) => truncateSync(path, 1)],
  ['is replaced', (path) => renameSync(`${path}.new`, path)],
])('a file that %s during its upload never arrives whole', async (_, change) => {
  const box = withLargeFile();
  box.write('large.new', 'x');
  let whole = 0;
  const { url } = await serveRaw((request, response) => {
    change(box.path('large'));
    request.resume().on('end', () => response.end(`${++whole}`));
  });
  const { code, stderr } = await box.run(['fetch', '-T', 'large', url]);
  expect([code, whole, stderr]).toEqual([1, 0, expect.stringContaining('changed while it was being sent')]);
});

test('an early reply is read although the server closes at once, and an early success is a failure', async () => {
  const box = withLargeFile();
  const { url } = await serveBytes((socket, path) => {
    const reply = `HTTP/1.1 ${path.slice(1, 4)} X\r\nlocation: /200\r\ncontent-length: 0\r\n\r\n`;
    socket.write(reply, () => socket.resetAndDestroy());
  });
  const statuses = [...Array(20).fill(413), 200, 303];
  const running = box.start([
    'fetch',
    '--json',
    '-k',
    '-j',
    '2',
    '--retries',
    '0',
    '-F',
    'f=@large',
    '--url',
    `${url}/{}`,
  ]);
  running.child.stdin.write(lines(statuses.length, (n) => `${statuses[n - 1]}-${n}`));
  await eventually(() => running.stdout.split('\n').length > statuses.length);
  if (process.platform === 'linux') {
    const folder = `/proc/${running.child.pid}/fd`;
    const targetOf = (fd) => {
      try {
        return readlinkSync(`${folder}/${fd}`);
      } catch {
        return undefined;
      }
    };
    expect(readdirSync(folder).map(targetOf)).not.toContain(box.path('large'));
  }
  running.child.stdin.end();
  expect((await running.ended).records().map(({ error }) => error)).toEqual(
    statuses.map((status) => expect.stringContaining(status === 413 ? 'HTTP 413' : `${status} before the upload had`)),
  );
});

test('--resume tells uploads apart, skips one whose file has gone, and warns of an edited one', async () => {
  const [box, { url, seen }] = [sandbox({ a: '1', b: '2', c: '3', d: '4' }), await serve()];
  const run = (input) =>
    box.run(
      ['fetch', '--resume', 'j', '--format', 'csv', '--url', url, '-F', 'f=@{f}', '-F', 'v={v}'],
      `f,v\n${input}`,
    );
  await run('a,x\nb,x\nc,x\n');
  rmSync(box.path('a'));
  box.write('b', 'edited');
  const { code, stderr } = await run('d,x\nc,y\na,x\nb,x\nc,x\n');
  expect([code, stderr]).toEqual([0, expect.stringContaining('1 changed upload not sent again')]);
  const sent = seen.map(({ body }) => /filename="(.)".*name="v"\s+(.)/s.exec(body).slice(1).join(''));
  expect(sent.slice(3).sort()).toEqual(['cy', 'dx']);
});

test('a submitted upload is polled after --resume, even if its file has gone', async () => {
  let status = 'running';
  const box = sandbox({ a: '1' });
  const { url, seen } = await serve((_, response) => response.end(JSON.stringify({ id: 1, status })));
  const args = `fetch --resume j -F f=@a --poll /jobs/{id} --until status=done --poll-every 10ms ${url}`;
  expect((await box.run(`${args} --max-wait 50ms`)).code).toBe(75);
  rmSync(box.path('a'));
  status = 'done';
  expect([(await box.run(args)).code, seen.filter(({ body }) => body !== '').length]).toEqual([0, 1]);
});

test('--cache passes uploads on, and per=model reads the form', async () => {
  const [box, { url, seen }] = [sandbox(), await serve()];
  const flags = ['--cache', 'c', '--limit', '2/day,per=model', '--on-limit', 'skip', '-F', 'model={}', '--url', url];
  const { stderr } = await box.run(['fetch', ...flags], 'a\na\na\nb\n');
  expect([seen.length, stderr]).toEqual([3, expect.stringContaining('--cache keeps no answer')]);
});

test('credentials in a form are hidden', async () => {
  const box = sandbox({ 'rows.csv': 'k\nrow-s3cret-value\n' });
  const { url } = await serve((_, response) => response.writeHead(400).end('typed s3cret value, row-s3cret-value'));
  const args = ['fetch', '--url', url, '-F', 'password=typed s3cret value', '-F', 'api_key={k}', 'rows.csv'];
  const runs = await Promise.all(
    [['--json', '--report', 'r.html'], ['--dry-run']].map((more) => box.run([...args, ...more])),
  );
  expect(runs[1].stdout).toContain('-F password=*** -F api_key=***');
  expect(runs.map(({ stdout, stderr }) => stdout + stderr).join() + box.read('r.html')).not.toContain('s3cret');
});

test('flags that make no sense together are refused', async () => {
  const [box, { url, seen }] = [sandbox({ a: '' }), await serve()];
  const pairs = ['-T a -F a=b', '-T a -T a', '-F a=b -d c', '-T a --batch 2', '-T a --paginate', '-T a -X HEAD'];
  const commands = [...pairs.map((flags) => `fetch --url ${url}/{} ${flags}`), 'run -T a -- echo'];
  const runs = await Promise.all(commands.map((command) => box.run(command, '1\n')));
  for (const { code, stderr } of runs)
    expect([code, stderr]).toEqual([2, expect.stringMatching(/--(form|upload-file) /)]);
  const own = await box.run('run -T a', JSON.stringify({ url, body: 'x' }));
  expect([own.code, own.stderr, seen]).toEqual([1, expect.stringContaining('a body of its own'), []]);
});

test.each(['a', '=b', 'a=@', 'a=@-', 'a=<file', 'a=b;headers=X: y'])('-F %s is refused', async (part) => {
  await expect(loadSettings('fetch', { config: false, form: [part] }, {}, '.')).rejects.toThrow(/^--form: /);
});

test('a variable has a part on each line', async () => {
  const environment = { THROTTLE_FORM: 'f=@x;type=a/b\nv=1', THROTTLE_UPLOAD_FILE: 'a;b' };
  expect(await loadSettings('fetch', { config: false }, environment, '.')).toMatchObject({
    form: [{ value: 'x', isFile: true, type: 'a/b' }, { value: '1' }],
    uploadFile: ['a;b'],
  });
});

test('two files of one name never share a URL that ends in a slash, even across --resume', async () => {
  const { url, seen } = await serve();
  const box = sandbox({ 'a/x': '1', 'b/x': '2' });
  const put = (input, ...flags) => box.run(['fetch', '-T', '{}', '--url', `${url}/up/`, ...flags], input);
  const runs = [
    await put('a/x\nb/x\n', '--dry-run'),
    await put('a/x\n./a/x\nb/x\n', '--resume', 'journal'),
    await put('b/x\n', '--resume', 'journal'),
    await put('b/x\na/x\n', '--resume', 'journal'),
  ];
  expect(runs.map(({ code, stderr }) => [code > 0, stderr.match(/b\/x.*\{\+line\}/) !== null])).toEqual(
    runs.map(() => [true, true]),
  );
  expect(seen.map(({ url }) => url)).toEqual(['/up/x', '/up/x']);
  const kept = await box.run(['fetch', '-k', '-T', '{}', '--url', `${url}/up/{+line}`], './a/x\nb/x\n');
  expect([kept.code, kept.stdout]).toEqual([0, '/up/a/x\n/up/b/x\n']);
});
