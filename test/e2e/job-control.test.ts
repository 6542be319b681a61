import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'libsql';
import { describe, expect, test } from 'vitest';
import { eventually, isAlive, sandbox, serve, stateOf, terminal } from '../support/cli.js';
import { isInstalled } from '../support/services.js';

const WAITS = 'echo $$ $PPID > pids.part; mv pids.part pids; until [ -e go ]; do sleep 0.05; done; echo ran >> runs';

async function pidsIn(box) {
  await eventually(() => box.has('pids'));
  return box.read('pids').trim().split(' ').map(Number);
}

describe.skipIf(!isInstalled('script') || process.platform !== 'linux')('on a terminal', () => {
  test.each([
    ['nohup "$NODE" "$BIN" run jobs', true],
    ['nohup "$NODE" "$BIN" exec -- sh jobs', true],
    ['throttle run jobs', false],
  ])('%s, and the terminal closes', async (command, goesOn) => {
    const box = sandbox({ jobs: WAITS });
    const shell = await terminal(box);
    shell.type(`${command} &\n`);
    const [, throttle] = await pidsIn(box);
    shell.type('kill -HUP %1 $$\n');
    await shell.ended;
    if (goesOn) {
      await sleep(5500);
      box.write('go', '');
    }
    await eventually(() => !isAlive(throttle));
    expect(box.has('runs')).toBe(goesOn);
  });

  test('a terminal that closes under a run leaves the summary as the last line of its log', async () => {
    const box = sandbox({ jobs: WAITS });
    const shell = await terminal(box);
    shell.type('throttle run jobs 2> log\n');
    const [, throttle] = await pidsIn(box);
    shell.child.kill('SIGKILL');
    box.write('go', '');
    await eventually(() => !isAlive(throttle));
    expect(box.read('log').trim().split('\n').at(-1)).toMatch(/^throttle: \d+ ok/);
  });

  test('Ctrl-Z stops the jobs, and the time stopped is no timeout; in the background the meter keeps quiet', async () => {
    const box = sandbox({ jobs: WAITS });
    const shell = await terminal(box);
    shell.type('throttle run --timeout 6s --retries 1 jobs\n');
    const [job, throttle] = await pidsIn(box);
    await eventually(() => shell.stdout.includes('running'));
    shell.type('\x1a');
    await eventually(() => stateOf(throttle) === 'T' && stateOf(job) === 'T');
    await sleep(6500);
    const { length } = shell.stdout;
    shell.type('bg\n');
    await eventually(() => stateOf(job) !== 'T');
    await sleep(1200);
    box.write('go', '');
    await eventually(() => / ok/.test(shell.stdout.slice(length)));
    expect([shell.stdout.slice(length).includes('running'), box.read('runs'), box.read('pids')]).toEqual([
      false,
      'ran\n',
      `${job} ${throttle}\n`,
    ]);
  });

  test('Ctrl-\\ ends the jobs', async () => {
    const box = sandbox({ jobs: WAITS });
    const shell = await terminal(box);
    shell.type('throttle run jobs; echo "code $?"\n');
    const [job] = await pidsIn(box);
    shell.type('\x1c');
    await eventually(() => !isAlive(job) && /code \d/.test(shell.stdout));
    expect(shell.stdout).toContain('code 131');
  });

  test('under -j 1 a job can ask, and finishes after a first Ctrl-C; with more, its failure says so', async () => {
    const box = sandbox({ jobs: 'exec 3<>/dev/tty; printf "Word? " >&3; read word <&3; echo "got $word"' });
    const shell = await terminal(box);
    shell.type('throttle run jobs; throttle run -j 1 jobs\n');
    await eventually(() => shell.stdout.includes('use -j 1)') && /Word\? (?!")/.test(shell.stdout));
    shell.type('\x03');
    await eventually(() => shell.stdout.includes('letting the running jobs finish'));
    shell.type('secret\n');
    await eventually(() => shell.stdout.includes('stopped by SIGINT'));
    expect(shell.stdout).toContain('got secret');
  });
});

test('a request that was answered while the process was stopped is no timeout', async () => {
  const box = sandbox();
  const { url, seen } = await serve((_, response) => {
    running.child.kill('SIGSTOP');
    response.end('answer');
    setTimeout(() => running.child.kill('SIGCONT'), 3500);
  });
  const running = box.start(['fetch', '--timeout', '3s', url]);
  expect([(await running.ended).stdout, seen.length]).toEqual(['answer\n', 1]);
});

test.skipIf(process.platform !== 'linux').each(['run jobs', 'exec -- sh jobs'])(
  'no command outlives a kill -9 of %s',
  async (args) => {
    const box = sandbox({
      jobs: 'setsid sleep 60 & left=$!; sleep 60 & echo $$ $left $! > pids.part; mv pids.part pids; wait',
    });
    const running = box.start(args, { input: '' });
    const pids = await pidsIn(box);
    running.child.kill('SIGKILL');
    await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
  },
);

test.skipIf(process.platform !== 'linux')('launchers and their commands do not outlive a kill -9', async () => {
  const last = 'read -r _ _ _ parent _ < /proc/$$/stat; sleep 60 & echo $$ $! $parent > part; mv part pids; wait';
  const box = sandbox({ jobs: `${'/bin/true\n'.repeat(80)}${last}` });
  const running = box.start('run -j 2 jobs', { input: '' });
  const pids = await pidsIn(box);
  running.child.kill('SIGKILL');
  await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
});

test('what a finished command left in the background on purpose is left alone', async () => {
  const box = sandbox();
  await box.run('run', 'sleep 20 > /dev/null 2>&1 & echo $! > pids');
  const [pid] = await pidsIn(box);
  await sleep(300);
  expect(isAlive(pid)).toBe(true);
  process.kill(pid);
});

test('while another process has the store locked, it says so, and signals act', async () => {
  const box = sandbox();
  await box.run('wait --limit 9/h --store ./db');
  const holder = new Database(box.path('db'));
  holder.exec('BEGIN IMMEDIATE');
  const [stopped, patient] = [1, 2].map(() => box.start('run --limit 9/h --store ./db', { input: 'echo ran' }));
  await eventually(() => [stopped, patient].every(({ stderr }) => stderr.includes('which another process has locked')));
  stopped.child.kill('SIGINT');
  expect(await stopped.ended).toMatchObject({ code: 130, stdout: '' });
  holder.exec('COMMIT');
  expect(await patient.ended).toMatchObject({ code: 0, stdout: 'ran\n' });
});

test('it refuses to start on Bun', async () => {
  const box = sandbox({ 'as-bun.cjs': "process.versions.bun = '1.0.0';" });
  expect(await box.run('run', 'echo a', { env: { NODE_OPTIONS: '--require ./as-bun.cjs' } })).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('Run it with Node'),
  });
});
