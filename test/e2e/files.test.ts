import { readdirSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, lines, sandbox, serve } from '../support/cli.js';

describe('--output', () => {
  test('each job has its file, byte for byte, and a failed one has none', async () => {
    const big = 'x'.repeat(3_000_000);
    const { url } = await serve((request, response) =>
      response.writeHead(request.url === '/gone' ? 404 : 200).end(request.url === '/big' ? big : request.url),
    );
    const box = sandbox();
    expect(await box.run(['fetch', '--url', `${url}/{}`, '-o', 'out/deep/{}.txt'], '../a\nbig\ngone\n')).toMatchObject({
      code: 1,
      stdout: '',
    });
    expect(readdirSync(box.path('out/deep')).sort()).toEqual(['..%2Fa.txt', 'big.txt']);
    expect([box.read('out/deep/..%2Fa.txt'), box.read('out/deep/big.txt') === big]).toEqual(['/..%2Fa', true]);
  });

  test('two jobs never share a file, and none overwrites the input', async () => {
    const box = sandbox({ list: 'a\na\nlist\n' });
    const { stderr } = await box.run('run list -o {} -- echo {#}');
    expect(stderr).toMatch(/list:2: .*job 1 has the output file a already[\s\S]*list:3: .*would overwrite list/);
    expect([box.read('a'), box.read('list')]).toEqual(['1\n', 'a\na\nlist\n']);
  });

  test('an unwritable one exits 3, and the journal claims nothing', async () => {
    const box = sandbox({ out: 'a file, not a folder' });
    expect(await box.run('run -o out/{} --resume journal -- echo', 'a\nb\n')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining("can't write out/"),
    });
    expect(box.read('journal')).toBe('throttle-journal 1\n');
  });

  test('a disk that fills exits 3, and leaves no partial file', async () => {
    const box = sandbox({ jobs: 'head -c 3000000 /dev/zero\n' });
    expect((await box.shell(`trap '' XFSZ; ulimit -f 1000; throttle run -o out/{#} --resume journal jobs`)).code).toBe(
      3,
    );
    expect([readdirSync(box.path('out')), box.read('journal')]).toEqual([[], 'throttle-journal 1\n']);
  });
});

describe('--resume', () => {
  const command = ['run', '-j', '1', '--resume', 'journal', '--', 'sh', '-c', '[ "$1" != bad ] && echo "$1"'];

  test('knows a job by its content and occurrence, and not by its line', async () => {
    const box = sandbox();
    expect((await box.run(command, 'a\nbad\nb\n')).stdout).toBe('a\nb\n');
    expect(await box.run(command, 'c\nb\na\na\nbad\n')).toMatchObject({
      code: 1,
      stdout: 'c\na\n',
      stderr: expect.stringContaining('2 ok, 1 failed, 2 skipped'),
    });
  });

  test('a skipped job takes no permit, and a new token undoes nothing', async () => {
    const { url, seen } = await serve();
    const box = sandbox();
    await box.run(['fetch', '--resume', 'journal', '-H', 'Authorization: old'], `${url}/a\n${url}/b\n`);
    const { code } = await box.run(
      ['fetch', '--resume', 'journal', '-H', 'Authorization: new', '--limit', '1/h', '--on-limit', 'fail'],
      `${url}/a\n${url}/b\n${url}/c\n`,
    );
    expect([code, seen.length]).toEqual([0, 3]);
    expect(box.read('journal')).toMatch(/^throttle-journal 1\n([\da-f]{24}\n){3}$/);
  });

  test("with numbered files, a moved job is not repeated, and a new one takes no finished job's file", async () => {
    const box = sandbox();
    const args = 'run --resume journal -o out/{#} -- echo';
    await box.run(args, 'a\nb\n');
    expect((await box.run(args, 'new\nb\na\nlast\n')).stderr).toMatch(
      /out\/1 is the output of the job that had this number.*1 ok, 1 failed, 2 skipped/s,
    );
    expect(['1', '2', '4'].map((name) => box.read(`out/${name}`))).toEqual(['a\n', 'b\n', 'last\n']);
  });

  test('survives a torn write', async () => {
    const box = sandbox();
    await box.run(command, 'a\nb\n');
    box.write('journal', box.read('journal').slice(0, -9));
    expect([(await box.run(command, 'a\nb\n')).stdout, (await box.run(command, 'a\nb\n')).stdout]).toEqual(['b\n', '']);
  });

  test.each([
    ['my notes\n', 2, 'not a journal'],
    ['throttle-journal 3\n', 3, 'Upgrade throttle'],
  ])('leaves %j untouched', async (content, code, message) => {
    const box = sandbox({ journal: content });
    expect(await box.run(command, 'a\n')).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
    expect(box.read('journal')).toBe(content);
  });

  test('refuses a second live process, and not one after kill -9', async () => {
    const box = sandbox();
    const first = box.start(command);
    first.child.stdin.write('a\n');
    await eventually(() => box.has('journal') && box.read('journal').length > 20);
    expect(await box.run(command, 'b\n')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('another throttle is using'),
    });
    first.child.kill('SIGKILL');
    await first.ended;
    expect((await box.run(command, 'a\nb\n')).stdout).toBe('b\n');
  });

  test('kill -9, again and again, loses nothing and repeats at most --jobs', async () => {
    let onRequest;
    const { url, seen } = await serve((request, response) => {
      onRequest?.();
      response.end(request.url.repeat(5000));
    });
    const box = sandbox({ ids: lines(120, String) });
    const args = ['fetch', '-j', '3', '--resume', 'journal', '--url', `${url}/{}`, '-o', 'out/{}', 'ids'];
    for (const after of [1, 7, 12, 20, 9]) {
      const [running, target] = [box.start(args), seen.length + after];
      onRequest = () => seen.length >= target && running.child.kill('SIGKILL');
      await running.ended;
    }
    expect((await box.run(args)).code).toBe(0);
    expect(readdirSync(box.path('out')).filter((id) => box.read(`out/${id}`) === `/${id}`.repeat(5000))).toHaveLength(
      120,
    );
    expect(seen.length).toBeLessThanOrEqual(120 + 5 * 3);
  });
});

describe('--failed', () => {
  test.each([
    ['in.txt', 'ok\nbad one\n', 'failed.txt', '{}'],
    ['in.txt', 'ok\nbad one\n', 'failed.jsonl', '{}'],
    ['in.csv', 'Title\nn;v\n1;ok\n2;"bad one"\n', 'failed.csv', '{v}'],
    ['in.csv', 'n;v\n1;ok\n2;"bad one"\n', 'failed.txt', '{v}'],
    ['in.json', '[\n{"v": "ok"},\n{\n"v": "bad one"\n}]', 'failed.txt', '{v}'],
    ['in.json', '["ok", "bad one"]', 'failed.txt', '{}'],
  ])('%s (%j) is read back from %s', async (name, content, failed, placeholder) => {
    const box = sandbox({ [name]: content });
    await box.run(['run', '--failed', failed, name, '--', 'test', placeholder, '=', 'ok']);
    expect((await box.run(['run', failed, '--', 'echo', placeholder])).stdout).toBe('bad one\n');
    expect(statSync(box.path(failed)).mode & 0o777).toBe(0o600);
  });

  test('may be the input, which is replaced only when every job has ended', async () => {
    const box = sandbox({ todo: 'false\ntrue\nexit 2\n' });
    expect((await box.run('run -j 1 --max-failures 1 --failed todo todo')).stderr).toContain('todo is left as it was');
    expect(box.read('todo')).toBe('false\ntrue\nexit 2\n');
    await box.run('run -j 1 --failed todo todo');
    expect(box.read('todo')).toBe('false\nexit 2\n');
  });
});

test('-k behind a stuck job stops reading, and then prints all in order', async () => {
  let stuck;
  const { url, seen } = await serve((request, response) => {
    if (request.url === '/1') stuck = response;
    else response.end(request.url);
  });
  const running = sandbox({ urls: lines(13_000, (n) => `${url}/${n}`) }).start('fetch -k --no-adapt urls');
  await eventually(() => seen.length >= 10_000);
  await new Promise((resolve) => setTimeout(resolve, 1000));
  expect(seen.length).toBeLessThan(11_000);
  stuck.end('/1');
  expect((await running.ended).stdout === lines(13_000, (n) => `/${n}`)).toBe(true);
});

describe('--dry-run', () => {
  test('prints the jobs and the time, reports bad lines, and leaves no trace', async () => {
    const box = sandbox({ jobs: `${lines(12_000, (n) => `touch ${n}`)}{"oops\n` });
    const {
      code,
      lines: printed,
      stderr,
    } = await box.run('run --dry-run --rate 15/900s --name n --resume journal --failed failed jobs');
    expect([code, printed().length, printed()[0]]).toEqual([1, 12_000, 'touch 1']);
    expect(stderr).toMatch(/jobs:12001: bad job[\s\S]*12,000 jobs, about 8d 8h, set by 15\/900s; 1 bad line/);
    expect(readdirSync(box.folder).sort()).toEqual(['.git', 'jobs', 'tmp']);
  });

  test('counts what a named budget has spent, and charges nothing', async () => {
    const box = sandbox();
    await box.run('run --name n --limit 3/day', 'true\ntrue\n');
    expect((await box.run('run --name n --limit 3/day --dry-run', 'true\ntrue\n')).stderr).toContain(
      '2 jobs, about 1d, set by 3/day',
    );
    expect((await box.run('status n')).stdout).toMatch(/3\/day +- +2 +1 +now/);
  });
});
