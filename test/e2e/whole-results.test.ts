import { randomBytes } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { eventually, lines, sandbox, serve, serveBytes } from '../support/cli.js';

const BIG = randomBytes(3 << 20);

describe('a file', () => {
  test('is that of the retry, for a request', async () => {
    const { url } = await serve((_, response, times) => {
      response.writeHead(200, { 'content-length': BIG.length });
      if (times === 1) response.write(BIG.subarray(0, 2 << 20), () => response.destroy());
      else response.end(BIG);
    });
    const box = sandbox();
    expect((await box.run(['fetch', '--retry-delay', '1ms', '-o', 'out/big', url])).code).toBe(0);
    expect([readFileSync(box.path('out/big')).equals(BIG), readdirSync(box.path('out'))]).toEqual([true, ['big']]);
  });

  test.each([
    [['--retries', '1', '--retry-delay', '1ms'], 'cat big; [ $THROTTLE_JOB_ATTEMPT = 2 ]'],
    [['--fallback', 'cat big'], 'cat big big; false'],
  ])('and for a command under %j', async (flags, command) => {
    const box = sandbox({ big: BIG });
    expect((await box.run(['run', '-o', 'out/big', ...flags], command)).code).toBe(0);
    expect([readFileSync(box.path('out/big')).equals(BIG), readdirSync(box.path('out'))]).toEqual([true, ['big']]);
  });

  test.each([
    ['304 Not Modified\r\nContent-Length: 99', '', [], 0],
    ['200 OK\r\nContent-Length: 99', '', ['-X', 'HEAD'], 0],
    ['302 Found\r\nContent-Length: 5', 'moved', [], 1],
    ['206 Partial Content\r\nContent-Range: bytes 0-3/9\r\nContent-Length: 4', 'half', [], 1],
    ['200 OK\r\nContent-Length: 9', 'half', [], 1],
    ['200 OK\r\nTransfer-Encoding: chunked\r\nConnection: close', '4\r\nhalf\r\n', [], 1],
    ['200 OK\r\nContent-Encoding: gzip', gzipSync('whole').subarray(0, 18), [], 1],
    ['200 OK\r\nContent-Encoding: br', brotliCompressSync(BIG.subarray(0, 999)).subarray(0, 500), [], 1],
    ['200 OK\r\nContent-Encoding: compress', 'packed', [], 1],
  ])('that exists is kept after %j', async (head, body, flags, code) => {
    const { url } = await serveBytes((socket) =>
      socket.end(Buffer.concat([Buffer.from(`HTTP/1.1 ${head}\r\n\r\n`), Buffer.from(body)])),
    );
    const box = sandbox({ page: 'saved' });
    const run = await box.run(['fetch', '--retries', '0', '-o', 'page', ...flags, url]);
    expect([run.code, box.read('page')]).toEqual([code, 'saved']);
  });

  test('that is replaced keeps its permissions', async () => {
    const box = sandbox({ out: 'old' });
    chmodSync(box.path('out'), 0o600);
    await box.run('run -o out', 'echo new');
    expect([box.read('out'), statSync(box.path('out')).mode & 0o777]).toEqual(['new\n', 0o600]);
  });

  test.each(['echo small', 'cat big'])("whose name can't be had fails its own job alone (%s)", async (command) => {
    const box = sandbox({ 'out/2/file/inside': '', 'out/4': '', big: BIG });
    const { code, stderr } = await box.run(
      'run -o out/{#}/file',
      lines(5, () => command),
    );
    expect([code, stderr]).toEqual([1, expect.stringMatching(/it is a folder.*3 ok, 2 failed/s)]);
  });
});

test.each([0, 100])('a body with no length that is reset after %d ms is a network failure', async (ms) => {
  const { url, seen } = await serveBytes((socket, _, times) => {
    if (times > 1) return socket.end('HTTP/1.1 200 OK\r\n\r\nwhole');
    socket.write('HTTP/1.1 200 OK\r\n\r\nhalf', () =>
      ms ? setTimeout(() => socket.resetAndDestroy(), ms) : socket.resetAndDestroy(),
    );
  });
  expect([(await sandbox().run(['fetch', '--retry-delay', '1ms', url])).stdout, seen.length]).toEqual(['whole\n', 2]);
});

describe('encodings', () => {
  test("a browser's Accept-Encoding asks only for what can be decoded", async () => {
    const { url, seen } = await serve((_, response) => response.setHeader('content-encoding', 'zstd').end('raw'));
    const { code, stdout } = await sandbox().run([
      'fetch',
      '--retries',
      '0',
      '-H',
      'Accept-Encoding: gzip, deflate, br, zstd, dcb',
      url,
    ]);
    expect([code, stdout, seen[0].headers['accept-encoding']]).toEqual([
      1,
      '',
      expect.stringMatching(/^gzip, deflate, br(, zstd)?$/),
    ]);
  });

  test.each(['Accept-Encoding: identity', 'Accept-Encoding:', 'Accept-Encoding: gzip;q=0'])(
    '%s gets the bytes as sent',
    async (header) => {
      const { url } = await serve((_, response) => response.setHeader('content-encoding', 'gzip').end(gzipSync('tar')));
      const box = sandbox();
      await box.run(['fetch', '-H', header, '-o', 'a.tar.gz', url]);
      expect(readFileSync(box.path('a.tar.gz'))).toEqual(gzipSync('tar'));
    },
  );

  test.each([
    ['gzip, br', brotliCompressSync(gzipSync('text'))],
    ['identity, GZIP', gzipSync('text')],
    ['utf-8', 'text'],
  ])('Content-Encoding: %s', async (name, bytes) => {
    const { url } = await serve((_, response) => response.setHeader('content-encoding', name).end(bytes));
    expect((await sandbox().run(['fetch', url])).stdout).toBe('text\n');
  });
});

describe('--resume', () => {
  test.each(['', '--json'])('takes away a line that was torn %s', async (flag) => {
    const { url } = await serve((request, response) =>
      response.setHeader('content-type', 'application/json').end(`{"at":"}${request.url}"}`),
    );
    const box = sandbox({ one: `${url}/1\n`, both: `${url}/1\n${url}/2\n` });
    await box.shell(
      `throttle fetch ${flag} --resume j one >> out; printf '{"at":"}/' >> out; throttle fetch ${flag} --resume j both >> out`,
    );
    const values = box
      .read('out')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(values.flatMap(({ at, body }) => at ?? (body ? JSON.parse(body).at : []))).toEqual(['}/1', '}/2']);
  });

  test('ends a line of other text, and adds nothing to binary data', async () => {
    const box = sandbox({ text: '{"a": 1', binary: 'a\0b', j: 'throttle-journal 1\n', k: 'throttle-journal 1\n' });
    await box.shell('echo echo x | throttle run --resume j >> text; echo echo x | throttle run --resume k >> binary');
    expect([box.read('text'), box.read('binary')]).toEqual(['{"a": 1\nx\n', 'a\0bx\n']);
  });

  test('says that >> was wanted', async () => {
    const box = sandbox({ jobs: 'echo a\n' });
    const again = async (sign) => (await box.shell(`throttle run -q --resume j jobs ${sign} out`)).stderr;
    expect([await again('>'), await again('>>'), await again('>')]).toEqual([
      '',
      '',
      expect.stringMatching(/>> was wanted: delete j/),
    ]);
  });

  test('says how many files are missing', async () => {
    const box = sandbox({ jobs: lines(20, (n) => `echo ${n}`) });
    const { stderr } = await box.shell(
      'throttle run -q --resume j -o out/{#} jobs; rm out/1?; throttle run -q --resume j -o out/{#} jobs',
    );
    expect(stderr).toMatch(/^throttle: the output of 10 skipped jobs is missing, such as out\/10.*delete j/);
  });
});

test('--failed may be the file that is piped in', async () => {
  const box = sandbox({ failed: lines(5000, (n) => `no url, and a line long enough to fill a pipe: ${n}`) });
  await box.shell('cat failed | throttle fetch --failed failed');
  expect(box.read('failed').split('\n')).toHaveLength(5001);
});

test('a name that is no UTF-8 is never passed on as another', async () => {
  const names = Buffer.from('caf\xe9\0', 'latin1');
  const box = sandbox({ café: '' });
  const { code } = await box.run('run -0 --failed failed -- rm -f', names);
  expect([code, box.has('café'), readFileSync(box.path('failed'))]).toEqual([1, true, names]);
  if (process.platform === 'linux')
    expect((await box.shell(`throttle exec -- touch "$(printf 'caf\\351')"`)).code).toBe(2);
});

test('a column called session is no credential', async () => {
  const { records } = await sandbox().run('run --json --format csv -- echo {id}', 'id,session\n1,morning talks\n');
  expect(records()[0].input).toBe('1,morning talks');
});

test.each(['fetch', 'run'])('%s -o /dev/null stores nothing', async (command) => {
  const { url } = await serve((_, response) => response.end(BIG));
  const box = sandbox({ big: BIG });
  const { code } = await box.shell(
    `ulimit -f 64; echo '${command === 'run' ? 'cat big' : url}' | throttle ${command} -o /dev/null`,
  );
  expect(code).toBe(0);
});

test('an output that is too large to store fails its own job alone', async () => {
  const box = sandbox({ big: BIG, jobs: 'cat big\necho small\n' });
  const { code, stdout, stderr } = await box.shell('ulimit -f 1000; throttle run -j 1 jobs');
  expect([code, stdout, stderr]).toEqual([
    1,
    'small\n',
    expect.stringContaining("can't store its output: file too large"),
  ]);
});

test('the temporary files of a killed run go with the next', async () => {
  const box = sandbox({ big: BIG });
  const running = box.start('run', { input: 'cat big; touch written; sleep 60' });
  await eventually(() => box.has('written'));
  running.child.kill('SIGKILL');
  await running.ended;
  expect(readdirSync(box.path('tmp'))).toHaveLength(1);
  await box.run('run', 'cat big');
  expect(readdirSync(box.path('tmp'))).toEqual([]);
});
