import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, isAlive, lines, sandbox, serve } from '../support/cli.js';

test('commands and requests mix, and a failure names its line', async () => {
  const { url } = await serve();
  const box = sandbox({
    'jobs.txt': `echo a\n${url}/b\nexit 3\n{"command": ["printf", "%s\\\\n", "c $HOME"]}\n{ echo d; echo e >/dev/stderr; }\n`,
  });
  const { code, stdout, stderr } = await box.run('run -k jobs.txt');
  expect([code, stdout]).toEqual([1, 'a\n/b\nc $HOME\nd\n']);
  expect(stderr).toMatch(/^throttle: jobs.txt:3: failed: exit 3: exit code 3\ne\nthrottle: 4 ok, 1 failed in .*\n$/);
});

test('empty input is a success, and -q keeps quiet about one', async () => {
  expect(await sandbox().run('run -q')).toMatchObject({ code: 0, stdout: '', stderr: '' });
});

test('the first job starts before stdin ends', async () => {
  const running = sandbox().start('run');
  running.child.stdin.write('echo first\n');
  await eventually(() => running.stdout === 'first\n');
  running.child.stdin.end();
  expect((await running.ended).code).toBe(0);
});

test('outputs are whole, and never interleaved', async () => {
  const { lines: printed } = await sandbox().run(
    'run',
    lines(4, (n) => `echo ${n}; sleep 0.1; echo ${n}`),
  );
  expect(printed().join('')).toMatch(/^((\d)\2){4}$/);
});

test("a job that reads stdin gets nothing, and doesn't eat the list", async () => {
  expect((await sandbox().run('run -j 1', 'cat\necho after\n')).stdout).toBe('after\n');
});

test('a line that needs no shell behaves as if it had one', async () => {
  const box = sandbox({ script: 'echo "no shebang: $1"\n' });
  const { records } = await box.run(
    'run -j 1 -k --json',
    'chmod +x script\n./script a=b\nA=1 printenv A\numask 077\nexit 3\n./missing\n',
  );
  expect(records().map(({ exitCode, stdout }) => `${exitCode} ${stdout}`)).toEqual([
    '0 ',
    '0 no shebang: a=b\n',
    '0 1\n',
    '0 ',
    '3 ',
    '127 ',
  ]);
  expect(records()[5].stderr).toContain('./missing');
});

test('a record has every field', async () => {
  const [record] = (
    await sandbox().run('run --json', '{"id": 7, "command": "echo out; echo err >&2; kill -9 $$"}')
  ).records();
  expect(record).toEqual({
    seq: 1,
    id: 7,
    input: expect.stringContaining('echo out'),
    fields: { id: 7, command: 'echo out; echo err >&2; kill -9 $$' },
    outcome: 'failed',
    attempts: 1,
    startedAt: expect.stringMatching(/^\d{4}-.*Z$/),
    durationMs: expect.any(Number),
    waitedMs: 0,
    error: 'killed by SIGKILL',
    exitCode: null,
    signal: 'SIGKILL',
    stdout: 'out\n',
    stderr: 'err\n',
  });
});

test('a huge output spills to a file, which is removed', async () => {
  const box = sandbox();
  const { stdout } = await box.shell(
    `echo 'head -c 100000000 /dev/zero' | NODE_OPTIONS=--max-old-space-size=32 throttle run | wc -c`,
  );
  expect([stdout.trim(), readdirSync(box.path('tmp'))]).toEqual(['100000000', []]);
});

test('a large output in a record comes through whole, as text or base64', async () => {
  const [text, binary] = (
    await sandbox().run('run --json -k', `yes 'é"' | head -n 700000\nhead -c 2000001 /dev/zero\n`)
  ).records();
  expect(text.stdout === 'é"\n'.repeat(700_000)).toBe(true);
  expect(Buffer.from(binary.stdoutBase64, 'base64').equals(Buffer.alloc(2_000_001))).toBe(true);
});

describe('failure', () => {
  test('retries print the last attempt only, and hooks get the job in their environment', async () => {
    const hook = 'echo "hook $THROTTLE_JOB_NUMBER $THROTTLE_JOB_ATTEMPT $THROTTLE_JOB_ERROR"';
    const { code, stdout, stderr } = await sandbox().run(
      ['run', '--retries', '3', '--retry-delay', '1ms', '--on-retry', hook],
      'echo $THROTTLE_JOB_ATTEMPT; [ $THROTTLE_JOB_ATTEMPT = 3 ]',
    );
    expect([code, stdout]).toEqual([0, '3\n']);
    expect(stderr).toContain('hook 1 1 exit code 1\nhook 1 2 exit code 1\n');
  });

  test('a missing command is not retried', async () => {
    expect(
      (await sandbox().run('run --retries 3 --json', 'no-such-command\n{"command":["no-such-command"]}')).records(),
    ).toMatchObject([
      { attempts: 1, exitCode: 127 },
      { attempts: 1, exitCode: 127 },
    ]);
  });

  test("a job's own fallback goes before --fallback, and input stays text", async () => {
    const box = sandbox();
    const input = '{"command": "false", "fallback": "echo own"}\nfalse \'$(touch pwned)\'\n';
    const { code, records } = await box.run(['run', '-k', '--json', '--fallback', 'echo "$THROTTLE_JOB_INPUT"'], input);
    expect(records()).toMatchObject([
      { outcome: 'fallback', stdout: 'own\n' },
      { outcome: 'fallback', stdout: "false '$(touch pwned)'\n" },
    ]);
    expect([code, box.has('pwned')]).toEqual([0, false]);
  });

  test('a timeout ends a tree that ignores SIGTERM', async () => {
    const box = sandbox();
    const { records } = await box.run('run --json --timeout 1s', `trap '' TERM; sleep 60 & echo $! > pid; wait`);
    expect([records()[0].error, isAlive(box.read('pid'))]).toEqual(['timed out after 1s', false]);
  });

  test("a grandchild that holds the pipes doesn't hold the run", async () => {
    const box = sandbox();
    expect(await box.run('run', 'sleep 600 & echo $! > pid; echo done')).toMatchObject({ code: 0, stdout: 'done\n' });
    expect(isAlive(box.read('pid'))).toBe(false);
  });

  test('--max-failures and --duration say how many were not started', async () => {
    const box = sandbox({ bad: lines(1000, () => 'false'), good: lines(5, () => 'true') });
    expect(await box.run('run -j 1 --max-failures 2 bad')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/2 failed.*stopped by --max-failures, (998 not started|at least)/),
    });
    expect(await box.run('run --rate 1/h --duration 2s good')).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/1 ok.*stopped by --duration, 4 not started/),
    });
  });

  test('limited jobs exit 75, and say when to come back', async () => {
    expect(await sandbox().run('run --limit 1/h --on-limit fail', 'true\ntrue\n')).toMatchObject({
      code: 75,
      stderr: expect.stringMatching(/1 ok, 1 limited.*come back in (1h|59m)/),
    });
  });

  test('--throttled-when makes a refusal of output, which costs no retry', async () => {
    const job = '[ $THROTTLE_JOB_ATTEMPT = 2 ] || { echo "API Rate Limit exceeded" >&2; exit 1; }';
    expect(
      (
        await sandbox().run(['run', '--json', '--retry-delay', '10ms', '--throttled-when', 'rate limit'], job)
      ).records(),
    ).toMatchObject([{ outcome: 'ok', attempts: 2 }]);
  });
});

describe('signals', () => {
  test('the first SIGINT lets running jobs finish', async () => {
    const box = sandbox({ jobs: 'touch started; until [ -f go ]; do sleep 0.05; done; echo finished\necho never\n' });
    const running = box.start('run -j 1 jobs');
    await eventually(() => box.has('started'));
    running.child.kill('SIGINT');
    await eventually(() => running.stderr.includes('Ctrl-C again'));
    box.write('go', '');
    expect(await running.ended).toMatchObject({
      code: 130,
      stdout: 'finished\n',
      stderr: expect.stringContaining('stopped by SIGINT, 1 not started'),
    });
  });

  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ])('%s, again or after its grace, leaves no child', async (signal, code) => {
    const box = sandbox();
    const running = box.start('run');
    running.child.stdin.write(`trap '' TERM; sleep 600 & echo $! > pid.tmp; mv pid.tmp pid; wait\n`);
    await eventually(() => box.has('pid'));
    running.child.kill(signal);
    const again = signal === 'SIGINT' ? setInterval(() => running.child.kill(signal), 300) : undefined;
    expect(await running.ended.finally(() => clearInterval(again))).toMatchObject({
      code,
      stderr: expect.stringContaining('1 failed'),
    });
    expect(isAlive(box.read('pid'))).toBe(false);
  });
});

describe('stdout', () => {
  test('a closed one ends an endless run quietly', async () => {
    const { stdout, stderr } = await sandbox().shell(
      `yes 'echo x' | { throttle run; echo "exit $?" >&2; } | head -n 1`,
    );
    expect([stdout, stderr]).toEqual(['x\n', 'exit 0\n']);
  });

  test('a slow one holds the jobs back, and loses nothing', async () => {
    const box = sandbox({ jobs: lines(40, (n) => `touch ran/${n}; head -c 500000 /dev/zero`), 'ran/.keep': '' });
    const { lines: printed } = await box.shell('throttle run -j 2 jobs | { sleep 2; ls ran | wc -l; wc -c; }');
    expect(Number(printed()[0])).toBeLessThan(6);
    expect(Number(printed()[1])).toBe(20_000_000);
  });

  test.skipIf(process.platform !== 'linux')('a full one exits 3, and the journal claims nothing', async () => {
    const box = sandbox({ jobs: 'echo a\n' });
    expect(await box.shell('throttle run --resume journal jobs > /dev/full')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('no space left'),
    });
    expect(box.read('journal')).toBe('throttle-journal 1\n');
    expect((await box.shell('throttle run jobs > /dev/full')).stderr).toContain('not all of their output was written');
  });
});

test.each([
  ['run --rate 10 jobs', '--rate: "10" has no period. Write 10/s'],
  ['run --rat 1/s jobs', 'Did you mean --rate?'],
  ['run -j 0 jobs', '--jobs: "0" is not a whole number of 1 or more'],
  ['run --backoff expo jobs', 'not one of exponential, linear, fixed'],
  ['run --throttled-when ( jobs', '--throttled-when: Invalid regular expression'],
  ['run --shard 0/2 jobs', 'like 1/4'],
  ['run --shell /no/shell jobs', "--shell: can't run /no/shell"],
  ['run jobs missing.txt', "can't read missing.txt: no such file"],
  ['run jobs book.xlsx', 'book.xlsx: the workbook is damaged'],
  ['run jobs -- sh -c {}', "inside a shell's script"],
  ['run -o tmp jobs', "--output: tmp is not a file's name"],
  ['fetch -H nocolon jobs', 'a header has no colon'],
  ['fetch --url ftp://a/{} jobs', '--url: ftp:'],
  ['wait', 'no limit to wait for'],
  ['wait -j 2', '-j is for run, fetch, proxy'],
  ['exec', 'there is no command'],
  ['run --store 127.0.0.1:6379 jobs', 'Write redis://HOST:PORT'],
  ['proxy --upstream http://127.0.0.1:1 --rate 1/s,per=user', 'a field that no request has'],
  ['proxy', 'there is no upstream'],
  ['runn', 'Did you mean run?'],
])('throttle %s exits 2 before anything runs', async (args, message) => {
  const box = sandbox({ jobs: 'touch ran\n', 'book.xlsx': Buffer.from('504b030414000600', 'hex') });
  expect(await box.run(args)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  expect(box.has('ran')).toBe(false);
});
