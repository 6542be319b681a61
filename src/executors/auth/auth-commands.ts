import type { RequestHeaders } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { isPlainHeader, secretsInHeaderValue } from '../../support/credentials.js';
import { FatalError } from '../../support/errors.js';
import { runSecrets } from '../../support/run-secrets.js';
import { hasTerminal, isAttached, isInBackground } from '../../support/terminal.js';
import { Watchdog } from '../command/watchdog.js';
import { readPrinted } from './printed.js';
import { runCommand } from './run-command.js';

const TIMEOUT_MS = 60_000;
/** Someone may be looking for a password or a phone. */
const TERMINAL_TIMEOUT_MS = 300_000;

/** All that such a command prints is a credential, whatever its header is called. */
function secretsIn(headers: RequestHeaders): string[] {
  return Object.entries(headers)
    .flatMap(([name, value]) => (isPlainHeader(name) ? [] : value))
    .flatMap(secretsInHeaderValue);
}

/** Runs the commands that print credentials, and keeps what they print out of sight. */
export class AuthCommands {
  private readonly watchdog = new Watchdog();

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
    runSecrets.addPrinted(command, secretsIn(read.headers));
    return read.headers;
  }
}
