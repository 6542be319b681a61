import { fstatSync } from 'node:fs';
import { UsageError } from '../../support/errors.js';
import { hasTerminal, isAttached } from '../../support/terminal.js';
import { executorsFor } from '../executors.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { STOP_SIGNALS } from '../signals.js';
import { openSingle, runSingle } from '../single.js';

/** A terminal sends these to the command itself. */
const KEYBOARD_SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
/**
 * If one of these ends the command, `exec` ends by the same signal, because a shell's loop stops only if Ctrl-C really
 * killed its command. Signals that would dump core are left out.
 */
const RERAISED: readonly string[] = [...STOP_SIGNALS, 'SIGKILL'];

function hasInput(): boolean {
  const stdin = fstatSync(0);
  return stdin.isFIFO() || stdin.size > 0;
}

/** `throttle exec`: runs one command on one permit, with the caller's stdin and stdout, and gives its exit code. */
export async function exec(invocation: Invocation): Promise<number> {
  const { settings, console, operands: command } = invocation;
  if (command.length === 0)
    throw new UsageError('there is no command. Write one, like: throttle exec --rate 1/s -- curl https://example.com');
  const [onTerminal, attached] = [hasTerminal(), isAttached()];
  // In a process group of its own, a timeout can kill all the command's children, but it can't use the terminal.
  const ownGroup = Boolean(settings.timeout) && !onTerminal;
  const { commands, execute } = executorsFor(invocation, {
    attached: {
      ...console.streams,
      watched: settings.throttledWhen !== undefined || settings.limits.some(({ settle }) => settle),
      ownGroup,
      ignoresHangUp: onTerminal && !attached,
    },
  });
  commands.prepare();
  const hasLimit = settings.limits.length + settings.rules.length > 0 || settings.slots !== undefined;
  if (settings.name && !hasLimit && !settings.throttledWhen) {
    console.say(
      `no limit is given, and a name alone sets none. Add the --rate or --limit that "${settings.name}" stands for.`,
      'yellow',
    );
  }
  const session = await openSingle(invocation, { execute });
  session.engine.on('job', (event) => {
    // Stdin is not copied for a retry: that would consume input that is meant for the caller's `while read` loop.
    if (event.type === 'start' && event.attempt === 2 && hasInput())
      console.say('trying again; what the first attempt read of stdin is not given again', 'yellow');
  });

  for (const signal of [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const) {
    process.on(signal, () => {
      if (signal === 'SIGHUP' && !attached) return;
      if (!commands.isRunning) session.signal = signal;
      else if (!(onTerminal && KEYBOARD_SIGNALS.includes(signal))) commands.forward(signal);
      if (session.signal || !signal.startsWith('SIGUSR')) session.stop(signal, 'interrupted');
    });
  }
  const result = await runSingle(session, { kind: 'command', command });
  const { fault, exit, error } = result?.attempt ?? {};
  if (result?.outcome === 'failed' && (fault || error === undefined)) console.say(result.error ?? '', 'red');
  const code = await session.finish();

  const endedBy = session.signal ?? (result?.outcome === 'failed' && !fault ? exit?.signal : undefined);
  if (endedBy && RERAISED.includes(endedBy)) {
    await console.flushed();
    process.removeAllListeners(endedBy).once('exit', () => process.kill(process.pid, endedBy));
  }
  if (code !== EXIT.failed) return code;
  return fault === 'timeout' ? EXIT.timeout : exit?.status || EXIT.failed;
}
