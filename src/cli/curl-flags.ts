// The flags that a user of curl types from habit. They are no options, as they ask for what `fetch` does anyway.
import { type Command, Option as Flag } from 'commander';
import type { Flags } from '../config/settings.js';
import { UsageError } from '../support/errors.js';

export const HABITS = ['-s, --silent', '-S, --show-error', '-L, --location', '-f, --fail', '--compressed'];

export function addCurlFlags(command: Command): Command {
  for (const flags of HABITS) command.addOption(new Flag(flags).hideHelp());
  return command;
}

/** `-s` is `-q`, except beside `-v`: curl's `-sv` is verbose. */
export function withCurlFlags({ silent, ...flags }: Flags & { silent?: boolean }): Flags {
  return silent && !flags.verbose ? { ...flags, quiet: true } : flags;
}

/** Refuses a `-k` in a bundle like `-sSk`. It would be read as `--keep-order`, but is meant as curl's `--insecure`. */
export function checkBundles({ options }: Command, argv: readonly string[]): void {
  const takesValue = (flag: string): boolean =>
    options.some(({ short, long, required }) => required && (flag === short || flag === long));
  for (let index = 0; index < argv.length && argv[index] !== '--'; index++) {
    const word = argv[index] as string;
    const letters = /^-[^-]/.test(word) ? [...word.slice(1)] : [];
    const valueAt = letters.findIndex((letter) => takesValue(`-${letter}`));
    const bundle = (valueAt < 0 ? letters : letters.slice(0, valueAt)).join('');
    if (bundle.includes('k') && /[sSLf]/.test(bundle))
      throw new UsageError(
        `the k in -${bundle} is ambiguous. To skip certificate checks, as in curl, write --insecure. To print results in input order, write --keep-order.`,
      );
    if (takesValue(word) || (valueAt >= 0 && valueAt === letters.length - 1)) index++;
  }
}
