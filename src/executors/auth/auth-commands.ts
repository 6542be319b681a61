import type { Attempt, AttemptContext, Executor } from '../../job/attempt.js';
import type { RequestHeaders, Task } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { FatalError } from '../../support/errors.js';
import { hasTerminal, isAttached, isInBackground } from '../../support/terminal.js';
import { Watchdog } from '../command/watchdog.js';
import { conceal } from './conceal.js';
import { readPrinted } from './printed.js';
import { runCommand } from './run-command.js';

const TIMEOUT_MS = 60_000;
/** Someone may be looking for a password or a phone. */
const TERMINAL_TIMEOUT_MS = 300_000;
/** A slow reply may quote a token that has been replaced since. */
const OUTPUTS_REMEMBERED = 4;
const PLAIN_HEADER = /^(accept|content-|user-agent$)/;

/** Each value, the cookies or parameters in it, and these as PHP's JSON writes them. */
function secretsIn(headers: RequestHeaders): string[] {
  return Object.entries(headers)
    .flatMap(([name, value]) => (PLAIN_HEADER.test(name) ? [] : value))
    .flatMap((value) => [value, ...(value.match(/(?<==|=")[^\s";,=][^\s";,]*/g) ?? [])])
    .flatMap((secret) => (secret.includes('/') ? [secret, secret.replaceAll('/', '\\/')] : secret));
}

/** Runs the commands that print credentials, and keeps what they print out of sight. */
export class AuthCommands {
  private readonly watchdog = new Watchdog();
  private readonly printed = new Map<string, string[][]>();

  constructor(private readonly options: { clock: Clock; shell?: string }) {}

  /** `name` is what messages call the command, whose text may have a password in it. */
  async run({ command, name }: { command: string; name: string }, signal: AbortSignal): Promise<RequestHeaders> {
    const mayAsk = isAttached() && hasTerminal() && !isInBackground();
    const timeoutMs = mayAsk ? TERMINAL_TIMEOUT_MS : TIMEOUT_MS;
    const ran = await runCommand(command, { ...this.options, watchdog: this.watchdog, mayAsk, timeoutMs, signal });
    if ('fault' in ran) {
      const hint = mayAsk ? '' : ' It has no terminal to ask on here.';
      throw new FatalError(`${name} ${ran.fault}. Run it by itself to see why, as its output is never shown.${hint}`);
    }
    const read = readPrinted(ran.output);
    if ('fault' in read)
      throw new FatalError(`${name} ${read.fault}. Have it print only a token, or lines like "Name: value".`);
    this.printed.set(
      command,
      [secretsIn(read.headers), ...(this.printed.get(command) ?? [])].slice(0, OUTPUTS_REMEMBERED),
    );
    return read.headers;
  }

  /** An executor whose failed requests quote nothing that a command has printed. */
  concealing(execute: Executor): Executor {
    return async (task: Task, context: AttemptContext): Promise<Attempt> => {
      const attempt = await execute(task, context);
      if (task.kind !== 'http' || attempt.error === undefined) return attempt;
      const secrets = [...this.printed.values()].flat(2);
      return secrets.length > 0 ? conceal(attempt, task, secrets) : attempt;
    };
  }
}
