import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually, lines, sandbox, serve } from '../support/cli.js';

const lacksParallel = !process.env.REQUIRE_ALL_TESTS && spawnSync('parallel', ['--version']).status !== 0;
const waitFor = (file: string): string => `until [ -e ${file} ]; do sleep 0.02; done`;
const script = (flags: string, text: string): string[] => [...`run -q ${flags} -- sh -c`.split(' '), text, '_', '{}'];

describe('--line-buffer', () => {
  test('prints whole lines while the command runs, and ends the last one', async () => {
    const box = sandbox();
    const running = box.start(script('--line-buffer --tag', `printf '1\\n2'; echo e >&2; ${waitFor('go')}; printf 3`), {
      input: 'a\n',
    });
    await eventually(() => running.stdout === 'a\t1\n' && running.stderr === 'a\te\n');
    box.write('go', '');
    expect(await running.ended).toMatchObject({ code: 0, stdout: 'a\t1\na\t23\n', stderr: 'a\te\n' });
  });

  test('with -k, a job is live once the earlier ones have ended', async () => {
    const box = sandbox();
    const running = box.start(script('--line-buffer -k', `echo $1; touch up$1; ${waitFor('go$1')}; echo end$1`), {
      input: '1\n2\n3\n',
    });
    box.write('go3', '');
    await eventually(() => box.has('up2') && box.has('up3') && running.stdout === '1\n');
    box.write('go1', '');
    await eventually(() => running.stdout === '1\nend1\n2\n');
    box.write('go2', '');
    expect((await running.ended).stdout).toBe('1\nend1\n2\nend2\n3\nend3\n');
  });

  test('lines of any length stay whole when stdout and stderr are one pipe', async () => {
    const box = sandbox({
      job: 'for size in 10 1500000 70000; do for to in 1 2; do (head -c $size /dev/zero | tr "\\0" $1; echo) >&$to; done; done',
    });
    const printed = (await box.shell('seq 3 | throttle run -q --line-buffer --tag -- sh job 2>&1 | cat')).lines();
    const shapes = printed.map((line) => (line.slice(2).replaceAll(line[0], '') === '' ? line.length - 2 : 'mixed'));
    expect(shapes.sort()).toEqual([10, 1500000, 70000].flatMap((size) => Array(6).fill(size)));
  });

  test('a slow reader holds the command back, and loses nothing', async () => {
    const box = sandbox();
    const running = box.start(script('--line-buffer', 'touch up; seq 600000; touch done'), { input: 'a\n' });
    running.child.stdout.pause();
    await eventually(() => box.has('up'));
    await sleep(300);
    expect(box.has('done')).toBe(false);
    running.child.stdout.resume();
    expect((await running.ended).stdout === lines(600_000, String)).toBe(true);
  });

  test('refused and failed attempts are printed, and --resume skips what succeeded', async () => {
    const box = sandbox();
    const args = script(
      '--line-buffer -k --throttled-when busy --retries 1 --retry-delay 1ms --resume journal',
      'case $1$THROTTLE_JOB_ATTEMPT in a1) printf busy; exit 1;; a2) printf bad; exit 1;; esac; echo $1',
    );
    expect(await box.run(args, 'a\n')).toMatchObject({ code: 0, stdout: 'busy\nbad\na\n' });
    const running = box.start(args, { input: 'a\nb\n' });
    expect(await running.ended).toMatchObject({ code: 0, stdout: 'b\n' });
  });

  test('a cached answer is whole, and has no tags of its own', async () => {
    const box = sandbox();
    const run = (flags: string) =>
      box.run(script(`--cache c.db ${flags}`, 'echo >> ran; seq 30000; printf e >&2'), 'a\n');
    const [first, second] = [await run('--line-buffer --tag'), await run('--line-buffer')];
    expect([first.stdout === lines(30_000, (n) => `a\t${n}`), first.stderr]).toEqual([true, 'a\te\n']);
    expect([second.stdout === lines(30_000, String), second.stderr, box.read('ran')]).toEqual([true, 'e\n', '\n']);
  });

  test.each([
    ['-o out', ''],
    ['--select n', 'a\t1\n'],
    ['--expect n=1', 'a\t{"n":1}\n'],
  ])('with %s', async (flags, stdout) => {
    const box = sandbox({ job: `echo '{"n":1}'; echo e >&2` });
    const ended = await box.run(`run -q --line-buffer --tag ${flags} -- sh job`, 'a\n');
    expect(ended).toMatchObject({ code: 0, stdout, stderr: 'a\te\n' });
    if (box.has('out')) expect(box.read('out')).toBe('{"n":1}\n');
  });

  test('credentials are hidden in tags and lines, and a tag is only text', async () => {
    const { stdout } = await sandbox().run(
      script('--line-buffer --tag', 'echo "$API_KEY" | while read -r line; do echo "$line"; sleep 0.02; done'),
      '$&\t\x1b[2J https://h/?token=hunter2hunter2\n',
      { env: { API_KEY: 'first-half-0123\nsecond-half-4567' } },
    );
    expect(stdout).toMatch(/^(\$& \\x1b\[2J https:\/\/h\/\?token=\*\*\*\t\*\*\*\n){1,2}$/);
  });
});

describe('--tag', () => {
  test.skipIf(lacksParallel).each(['--tag', '--tag --line-buffer'])(
    '%s prints what GNU parallel does',
    async (flags) => {
      const box = sandbox({ list: 'a b\né\n', job: 'echo "$1"; echo; echo e >&2; seq 3' });
      const ours = await box.shell(`throttle run -q -k ${flags} list -- sh job`);
      const theirs = await box.shell(`parallel --will-cite -k ${flags} sh job < list`);
      expect([ours.stdout, ours.stderr]).toEqual([theirs.stdout, theirs.stderr]);
    },
  );

  test('tags the lines of a response', async () => {
    const { url } = await serve((_, response) => response.end('x\ny'));
    expect((await sandbox().run(`fetch --tag --url ${url}/{}`, '7\n')).stdout).toBe('7\tx\n7\ty\n');
  });
});

test.each(['--line-buffer --json', '--tag --json', '--tag --column a', '--tag --batch 2'])(
  '%s is refused before anything runs',
  async (flags) => {
    const box = sandbox();
    const { code, stderr } = await box.run(`run ${flags} -- touch`, 'ran\n');
    expect([code, box.has('ran')]).toEqual([2, false]);
    expect(stderr).toContain("can't go with");
  },
);
