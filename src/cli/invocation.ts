import type { Settings } from '../config/settings.js';
import type { Console } from '../output/console.js';

/** What a command is given. It answers with its exit code. */
export interface Invocation {
  settings: Settings;
  console: Console;
  operands: string[];
  /** What stood after `--`. */
  command?: string[];
  version: string;
  /** Prints the command's help to stderr. */
  showUsage(): void;
}

export function sayConfig({ settings: { configPath, profile }, console }: Invocation): void {
  if (configPath) console.say(`config: ${configPath}${profile ? `, profile ${profile}` : ''}`, 'dim');
}
