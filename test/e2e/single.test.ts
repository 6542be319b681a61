import { describe, expect, test } from 'vitest';
import { eventually, lines, sandbox } from '../support/cli.js';
import { isInstalled } from '../support/services.js';

describe('exec', () => {
  const exec = (flags, script) => ['exec', ...flags.split(' '), '--', 'sh', '-c', script];

  test("has the caller's stdin, and the command's output and exit code, and adds nothing", async () => {
    expect(await sandbox().run(exec('--rate 1/s', 'cat; echo err >&2; exit 42'), 'in')).toMatchObject({
      code: 42,
      stdout: 'in',
      stderr: 'err\n',
    });
  });

  test.each([
    ['exec --rate 1/s -- no-such-command', 127],
    ['exec --rate 1/s -- ./plain-file', 126],
    ['exec --rate 1/s --timeout 100ms -- sleep 60', 124],
    ['exec --rate 1/s --fallback true -- false', 0],
    ['exec --rate 1/s,per=user -- true', 2],
    ['exec --rate 1/s true --its-own-flag', 0],
  ])('%s exits %d', async (args, code) => {
    expect((await sandbox({ 'plain-file': '' }).run(args)).code).toBe(code);
  });

  test('retries, and takes a refusal from output that it passes through', async () => {
    const script = 'echo $THROTTLE_JOB_ATTEMPT; [ $THROTTLE_JOB_ATTEMPT = 2 ]';
    expect(await sandbox().run(exec('--retries 1 --retry-delay 1ms', script))).toMatchObject({
      code: 0,
      stdout: '1\n2\n',
    });
    expect(await sandbox().run(exec('--throttled-when ^1$ --retry-delay 1ms', script))).toMatchObject({
      code: 0,
      stdout: '1\n2\n',
    });
  });

  test('says so where a retry gets no stdin', async () => {
    expect((await sandbox().shell('echo a | throttle exec --retries 1 --retry-delay 1ms -- grep b')).stderr).toContain(
      'stdin is not given again',
    );
  });

  test("charges a run's budget of tokens, by --field", async () => {
    const box = sandbox();
    await box.run('run --name n --limit 100/h,cost=tokens', '{"command": "true", "tokens": 90}');
    const code = async (tokens) =>
      (await box.run(`exec --name n --limit 100/h,cost=tokens --on-limit fail --field tokens=${tokens} true`)).code;
    expect([await code(11), await code(10)]).toEqual([75, 0]);
  });

  test('passes a signal on, and ends as its command did', async () => {
    const box = sandbox();
    const trapping = box.start(exec('--limit 9/s', 'trap "exit 7" TERM; echo ready; while :; do sleep 0.05; done'));
    await eventually(() => trapping.stdout !== '');
    trapping.child.kill('SIGTERM');
    expect((await trapping.ended).code).toBe(7);
    expect((await box.run(exec('--limit 9/s', 'kill -TERM $$'))).signal).toBe('SIGTERM');
  });

  test('says why it waits, and a signal then runs nothing', async () => {
    const box = sandbox();
    await box.run('wait --rate 1/h');
    const waiting = box.start('exec --rate 1/h -- echo ran');
    await eventually(() => /next start in .*: 1\/h/.test(waiting.stderr));
    waiting.child.kill('SIGINT');
    expect(await waiting.ended).toMatchObject({ signal: 'SIGINT', stdout: '' });
  });
});

test('wait paces a shell loop', async () => {
  const startedAt = performance.now();
  expect((await sandbox().shell('for n in 1 2 3; do throttle wait --rate 1/s -q || exit; done')).code).toBe(0);
  expect(performance.now() - startedAt).toBeGreaterThan(2000);
});

describe('pipe', () => {
  const bytes = Buffer.concat([
    Buffer.from('\ufeff# a\r\n\n'),
    Buffer.from([0xff, 0, 0x0a]),
    Buffer.alloc(3_000_000, 'x'),
    Buffer.from('\nlast'),
  ]);

  test.each(['pipe', 'pipe --rate 100/s'])('%s passes bytes through unchanged, and counts lines', async (args) => {
    const result = await sandbox().run(args, bytes);
    expect([result.bytes.equals(bytes), /5 ok/.test(result.stderr)]).toEqual([true, true]);
  });

  test('with --duration it is a timed loop that ends an endless input', async () => {
    const { code, lines: printed } = await sandbox().shell('yes | throttle pipe --rate 1/2s --duration 4s');
    expect([code, printed().length]).toEqual([0, 2]);
  });

  test('--on-limit skip samples, key by key', async () => {
    const input = lines(6, (n) => `{"user":${n % 2}}`);
    expect((await sandbox().run('pipe --limit 1/h,per=user --on-limit skip', input)).stdout).toBe(
      '{"user":1}\n{"user":0}\n',
    );
  });
});

describe.skipIf(!isInstalled('script') || process.platform !== 'linux')('on a terminal', () => {
  const onTerminal = (box, command, env) =>
    box.launch('script', ['-qec', `"$NODE" "$BIN" ${command}`, '/dev/null'], { env: { TERM: 'xterm', ...env } }).ended;

  test('run with no file prints its usage and exits 2', async () => {
    expect(await onTerminal(sandbox(), 'run')).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('Usage: throttle run'),
    });
  });

  test('exec leaves its command the terminal', async () => {
    expect(
      (await onTerminal(sandbox(), 'exec --timeout 60s -- sh -c "[ -t 0 ] && [ -t 1 ] && : < /dev/tty"')).code,
    ).toBe(0);
  });

  test("the meter is erased before each job's output, and obeys NO_COLOR", async () => {
    const { stdout } = await onTerminal(sandbox({ jobs: 'sleep 2; echo one\nsleep 1; echo two\n' }), 'run -j 1 jobs', {
      NO_COLOR: '1',
    });
    const plain = stdout.replaceAll('\x1b', '^');
    expect(plain).toMatch(/0\/2[\s\S]*\r\^\[Jone\r\n[\s\S]*1\/2[\s\S]*\r\^\[Jtwo\r\n[\s\S]*throttle: 2 ok/);
    expect(plain).not.toMatch(/\^\[\d+m/);
  });
});
