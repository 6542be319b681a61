import type { RequestHeaders } from '../../job/job.js';
import type { Clock } from '../../support/clock.js';
import { isPlainHeader, secretsInHeaderValue } from '../../support/credentials.js';
import { FatalError } from '../../support/errors.js';
import { runSecrets } from '../../support/run-secrets.js';
import { hasTerminal, isAttached, isInBackground } from '../../support/terminal.js';
import { Watchdog } from '../command/watchdog.js';
import { parseAuthOutput } from './parse-output.js';
import { runCommand } from './run-command.js';

const TIMEOUT_MS = 60_000;
/**
 * The timeout for a command that has a terminal. It is longer, because the user may be looking for a password or a
 * phone to answer a prompt.
 */
const TERMINAL_TIMEOUT_MS = 300_000;

/** Every header value that an auth command prints is treated as a secret, except in headers known to be harmless. */
function secretsIn(headers: RequestHeaders): string[] {
  return Object.entries(headers)
    .flatMap(([name, value]) => (isPlainHeader(name) ? [] : value))
    .flatMap(secretsInHeaderValue);
}

/** Runs the user's auth commands, turns their output into request headers, and registers those values as secrets. */
export class AuthCommands {
  private readonly watchdog = new Watchdog();

  constructor(private readonly options: { clock: Clock; shell?: string }) {}

  /** Messages use `name` instead of the command's text, which may contain a password. */
  async run({ command, name }: { command: string; name: string }, signal: AbortSignal): Promise<RequestHeaders> {
    const mayPrompt = isAttached() && hasTerminal() && !isInBackground();
    const timeoutMs = mayPrompt ? TERMINAL_TIMEOUT_MS : TIMEOUT_MS;
    const result = await runCommand(command, {
      ...this.options,
      watchdog: this.watchdog,
      mayPrompt,
      timeoutMs,
      signal,
    });
    if ('fault' in result) {
      const hint = mayPrompt ? '' : ' It has no terminal to ask on here.';
      throw new FatalError(
        `${name} ${result.fault}. Run it by itself to see why, as its output is never shown.${hint}`,
      );
    }
    const parsed = parseAuthOutput(result.output);
    if ('fault' in parsed)
      throw new FatalError(`${name} ${parsed.fault}. Have it print only a token, or lines like "Name: value".`);
    runSecrets.addPrinted(command, secretsIn(parsed.headers));
    return parsed.headers;
  }
}
