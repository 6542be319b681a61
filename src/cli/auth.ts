import type { Settings } from '../config/settings.js';
import type { AuthCommand } from '../engine/auth/token-source.js';
import type { EngineOptions } from '../engine/options.js';
import type { RequestHeaders } from '../job/job.js';
import { systemClock } from '../support/clock.js';
import type { Invocation } from './invocation.js';

export function hasAuthCommand({ authCommand, rules }: Settings): boolean {
  return authCommand !== undefined || rules.some((rule) => rule.authCommand);
}

/** What an engine needs for `--auth-command`, if there is one. `onRun` is called first, since the command may prompt. */
export async function authFor(
  { settings, console }: Invocation,
  onRun: () => void,
): Promise<Pick<EngineOptions, 'auth'> | undefined> {
  if (!hasAuthCommand(settings)) return undefined;
  const { AuthCommands } = await import('../executors/auth/auth-commands.js');
  const { authCommand, shell, verbose } = settings;
  const commands = new AuthCommands({ clock: systemClock, shell });
  return {
    auth: {
      command: authCommand === undefined ? undefined : { command: authCommand, name: '--auth-command' },
      run(command: AuthCommand, signal: AbortSignal): Promise<RequestHeaders> {
        if (verbose) console.say(`running ${command.name}`, 'dim');
        onRun();
        return commands.run(command, signal);
      },
    },
  };
}
