import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CommandExecutor } from '../../src/executors/command/executor.js';
import { PERL } from '../../src/executors/command/launcher.js';
import type { Attempt, AttemptContext } from '../../src/job/attempt.js';
import { type CommandTask, NO_FIELDS } from '../../src/job/job.js';
import { systemClock } from '../../src/support/clock.js';
import { eventually, isAlive, sandbox } from '../support/cli.js';

type Command = CommandTask['command'];

const ENVIRONMENT = { PATH: process.env.PATH, PERL5OPT: '-MNoSuchModule', LC_ALL: 'xx_XX', 'a.b': 'é\n=', EMPTY: '' };
/** Prints the name and the pid of the shell's parent. A command that mentions PPID would not get a launcher. */
const PARENT = 'read -r _ _ _ parent _ < /proc/$$/stat; echo $(cat /proc/$parent/comm) $parent';

function run(executor: CommandExecutor, command: Command, own: Partial<AttemptContext> = {}): Promise<Attempt> {
  const task: CommandTask = { kind: 'command', command };
  const job = { seq: 1, input: 'in put', task, fields: NO_FIELDS };
  const defaults = { job, number: 1, lastError: undefined, ruleHeaders: undefined, isHook: false };
  return executor.run(task, Object.assign(own, { ...defaults, onSent() {}, onReply() {}, ...own }));
}

/** The clock stands still, so that commands count as short however slow the machine is. */
function newExecutor(): CommandExecutor {
  const now = systemClock.now();
  const clock = { now: () => now, at: systemClock.at.bind(systemClock) };
  return new CommandExecutor({ clock, environment: ENVIRONMENT });
}

const executor = newExecutor();

/** Runs commands until one of two launchers is sure to be ready, whichever of them ran last. */
async function warmUp(): Promise<void> {
  const { launchers } = executor as unknown as { launchers: { ready: Array<{ isOpen: boolean }>; all: Set<unknown> } };
  while (launchers.all.size === 0) await run(executor, ['true']);
  await eventually(() => launchers.ready.some(({ isOpen }) => isOpen));
}

function shown({ error, fault, exit, stdout, stderr }: Attempt): unknown {
  const lines = stdout
    ?.excerpt()
    .replace(/MARK=.*/, '')
    .split('\n');
  return { error, fault, exit, stdout: lines?.sort(), stderr: stderr?.excerpt() };
}

describe.skipIf(process.platform !== 'linux' || !existsSync(PERL))('a launcher', () => {
  test('takes over from Node once many commands have ended', async () => {
    expect((await run(executor, PARENT)).stdout?.excerpt()).toContain(` ${process.pid}\n`);
    await warmUp();
    expect((await run(executor, PARENT)).stdout?.excerpt()).toMatch(/^perl /);
    await warmUp();
    expect((await run(executor, 'echo $PPID')).stdout?.excerpt()).toBe(`${process.pid}\n`);
  });

  test.each<[string, Command]>([
    ['arguments', ['printf', '[%s]', '', 'a b', '$(x) `x` @ARGV', '\n', 'é😀\ud800', '']],
    ['a single word', ['echo a; echo b']],
    ['the environment', ['env']],
    ['signal dispositions', ['grep', '-E', '^(Sig(Blk|Ign)|Umask)', '/proc/self/status']],
    ['descriptors', 'ls /proc/$$/fd; readlink /proc/$$/fd/0; grep -h flags /proc/$$/fdinfo/[012]; pwd; ulimit -a'],
    [
      'a session of its own',
      'read -r pid _ _ _ group session tty _ < /proc/$$/stat; echo $((pid-group)) $((pid-session)) $tty',
    ],
    ['stdin and stderr', 'cat; echo e > /dev/stderr'],
    ['exit code 143', 'exit 143'],
    ['SIGTERM', 'kill $$'],
    ['SIGABRT', 'ulimit -c 0; kill -ABRT $$'],
    ['a missing program', ['no-such-program']],
    ['a missing program in a line', 'no-such-program a'],
    ['a folder', ['/']],
    ['a NUL', ['echo', 'a\0b']],
    ['too long an argument', ['echo', 'x'.repeat(3 << 20)]],
  ])('gives the same result as a spawn: %s', async (_, command) => {
    await warmUp();
    const launched = await run(executor, command, { lastError: 'why' });
    expect(shown(launched)).toEqual(shown(await run(newExecutor(), command, { lastError: 'why' })));
  });

  test('reports a signal that has no name', async () => {
    await warmUp();
    expect((await run(executor, 'kill -34 $$')).exit).toEqual({ code: null, signal: 'SIG34', status: 162 });
  });

  test.each(['is aborted', 'loses its launcher'])('a command that %s ends with its tree', async (how) => {
    const box = sandbox();
    const context: Partial<AttemptContext> = {};
    await warmUp();
    const script = `cd ${box.folder}; sleep 60 & echo $(${PARENT}) $! > part; mv part pids; wait`;
    const running = run(executor, script, context);
    await eventually(() => box.has('pids'));
    const [name, launcher, sleeper] = box.read('pids').split(' ');
    expect(name).toBe('perl');
    if (how === 'is aborted') context.abort?.();
    else process.kill(Number(launcher), 'SIGKILL');
    expect([(await running).fault, isAlive(sleeper)]).toEqual(['final', false]);
  });
});
