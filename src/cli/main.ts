import { CommanderError } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { Console } from '../output/console.js';
import { causeOf, FatalError, OutputClosed, UsageError } from '../support/errors.js';
import { survivesHangUp } from '../support/terminal.js';
import { EXIT, exitCodeOfError } from './exit-codes.js';
import { runProgram } from './program.js';

/** Prints an error that has ended the command, and gives its exit code. */
function report(error: unknown, console: Console): number {
  // Commander has printed its message already. It also throws after `--help` and `--version`.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  if (error instanceof UsageError || error instanceof FatalError) console.say(error.message, 'red');
  else if (!(error instanceof OutputClosed))
    console.say(`unexpected error: ${causeOf(error)}. Run again with THROTTLE_DEBUG=1 to see where.`, 'red');
  if (process.env.THROTTLE_DEBUG && error instanceof Error) console.err.write(`${error.stack}\n`);
  return exitCodeOfError(error);
}

/** Runs the command line, waits until all output is written, and exits the process. */
export async function main(argv: readonly string[]): Promise<never> {
  const console = new Console(process.env);
  survivesHangUp();
  const exit = async (code: number): Promise<never> => {
    await console.out.flushed();
    const isUnreported = code === EXIT.ok && console.out.error instanceof FatalError;
    const finalCode = isUnreported ? report(console.out.error, console) : code;
    await console.flushed();
    // An open stdin or an idle connection would keep the process alive.
    process.exit(finalCode);
  };
  process.on('uncaughtException', (error: unknown) => void exit(report(error, console)));
  return exit(await runProgram(argv, console, manifest.version).catch((error: unknown) => report(error, console)));
}
