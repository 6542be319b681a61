import type { Settings } from '../config/settings.js';
import type { Console } from '../output/console.js';

/** What a command such as `run` or `proxy` is given: its parsed arguments, its settings and the console. */
export interface Invocation {
  settings: Settings;
  console: Console;
  operands: string[];
  /** The arguments after `--`. */
  command?: string[];
  version: string;
  /** Prints the command's help to stderr. */
  showUsage(): void;
}

export function sayConfig({ settings: { configPath, profile }, console }: Invocation): void {
  if (configPath) console.say(`config: ${configPath}${profile ? `, profile ${profile}` : ''}`, 'dim');
}
