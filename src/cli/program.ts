import { isUtf8 } from 'node:buffer';
import { Command, Option as Flag } from 'commander';
import { givenSecrets } from '../config/given-secrets.js';
import { OPTIONS, type Option, optionsFor } from '../config/options.js';
import { type Flags, loadSettings } from '../config/settings.js';
import type { Console } from '../output/console.js';
import { UsageError } from '../support/errors.js';
import { readProcFile } from '../support/proc.js';
import { runSecrets } from '../support/run-secrets.js';
import { redact } from '../support/secrets.js';
import { quote } from '../support/text.js';
import { COMMANDS, type CommandSpec } from './command-table.js';
import { RUNNERS } from './runners.js';

function flagsText({ short, flag, value }: Option): string {
  return `${short ? `-${short}, ` : ''}${flag}${value ? ` <${value}>` : ''}`;
}

function examplesText(examples: readonly string[]): string {
  return `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`;
}

/** commander lists the groups in the order of their first flags. */
function inHelpOrder({ name, mostUsed = [] }: CommandSpec): Option[] {
  const options = optionsFor(name);
  const first = mostUsed.flatMap((wanted) => options.filter(({ key }) => key === wanted));
  return [
    ...first.map((option): Option => ({ ...option, group: 'Most used' })),
    ...options.filter((option) => !first.includes(option)),
  ];
}

/** A second one replaces the first, where a user may expect both to count, as curl's `--url` do. */
const SEEM_TO_ADD_UP: readonly string[] = ['url', 'select', 'next', 'per', 'retryOn', 'throttledWhen'];

function noteRepeats(command: Command, { flag }: Option, onNote: (note: string) => void): void {
  let count = 0;
  command.on(`option:${flag.slice(2)}`, () => {
    if (++count === 2) onNote(`${flag} is given more than once, and only the last counts.`);
  });
}

function addFlags(command: Command, options: readonly Option[], onNote: (note: string) => void): void {
  for (const option of options) {
    const flag = new Flag(flagsText(option), option.help).helpGroup(`${option.group}:`);
    if (option.repeats) flag.argParser((value: string, earlier: string[] = []): string[] => [...earlier, value]);
    command.addOption(flag);
    if (option.key === 'config')
      command.addOption(new Flag('--no-config', 'read no config file').helpGroup(`${option.group}:`));
    // curl's name for it. Both set one value, so that the last wins.
    if (option.key === 'method')
      command
        .addOption(new Flag('--request <METHOD>').hideHelp())
        .on('option:request', (method: string) => command.setOptionValueWithSource('method', method, 'cli'));
    if (SEEM_TO_ADD_UP.includes(option.key)) noteRepeats(command, option, onNote);
  }
  command.addHelpOption(new Flag('-h, --help', 'show this help').helpGroup(`${options.at(-1)?.group ?? 'Options'}:`));
}

/** Only what was typed: commander's default for a `--no-` flag must not beat the config file. */
function typedFlags(command: Command): Flags {
  return Object.fromEntries(
    Object.entries(command.opts()).filter(([key]) => key !== 'request' && command.getOptionValueSource(key) === 'cli'),
  );
}

/** commander's own message, with the fix where we know it. */
function usageError(text: string, { name }: Pick<CommandSpec, 'name'> | { name: undefined }): UsageError {
  const message = redact(text.replace(/^error: /, '').trim());
  const typed = /^unknown option '(-[^'=]+)/.exec(message)?.[1];
  const elsewhere = OPTIONS.find(({ flag, short }) => flag === typed || `-${short}` === typed);
  const help = `See throttle ${name ? `${name} ` : ''}--help.`;
  if (!elsewhere) return new UsageError(`${message.replace(/\n\((.*)\)/, '. $1').replace(/(?<![.?])$/, '.')} ${help}`);
  return new UsageError(
    name
      ? `${typed} is for ${elsewhere.for.join(', ')}, and not for ${name}. ${help}`
      : `${typed} goes after a command, like: throttle ${elsewhere.for[0]} ${typed} …`,
  );
}

/** Node replaces a byte that is no UTF-8, so a command would be given another name than was typed. */
function checkEncoding(argv: readonly string[]): void {
  const garbled = argv.find((word) => word.includes('\ufffd'));
  if (garbled !== undefined && !isUtf8(Buffer.from(readProcFile('self', 'cmdline'), 'latin1')))
    throw new UsageError(
      `${quote(redact(garbled))} is not UTF-8, and can't be passed on as it is. Rename it, or let a shell's wildcard find it.`,
    );
}

/** Parses the arguments and runs their command. Gives its exit code. */
export async function runProgram(argv: readonly string[], console: Console, version: string): Promise<number> {
  checkEncoding(argv);
  let code = 0;
  const onNote = (note: string): void => console.say(note, 'yellow');
  const configure = (command: Command, spec: Pick<CommandSpec, 'name'> | { name: undefined }): Command =>
    command.exitOverride().configureOutput({
      writeOut: (text: string): void => console.out.write(text),
      writeErr: (text: string): void => console.err.write(text),
      outputError: (text: string): never => {
        throw usageError(text, spec);
      },
    });
  const program = configure(new Command('throttle'), { name: undefined })
    .description(
      'Run shell commands and HTTP requests under a rate limit:\nnever over it, never idle under it, nothing lost.',
    )
    .version(version)
    .enablePositionalOptions()
    .addHelpText('after', examplesText(COMMANDS.slice(0, 3).map(({ examples }) => examples[0] ?? '')));

  // commander drops `--`, and for `run` it is what parts the files from the command.
  const split = argv[0] === 'run' ? argv.indexOf('--') : -1;
  for (const spec of COMMANDS) {
    const command = configure(program.command(spec.name), spec)
      .usage(spec.usage)
      .description(spec.summary)
      .addHelpText('after', examplesText(spec.examples));
    if (spec.operands) command.argument(spec.operands);
    if (spec.name === 'exec') command.passThroughOptions();
    if (argv.includes(spec.name)) addFlags(command, inHelpOrder(spec), onNote);
    command.action(async () => {
      const flags = spec.name === 'completion' ? { config: false } : typedFlags(command);
      const settings = await loadSettings(spec.name, flags, process.env, process.cwd(), onNote);
      runSecrets.setGiven(() => givenSecrets(settings, command.args, process.env));
      const showUsage = (): void => command.outputHelp({ error: true });
      code = await RUNNERS[spec.name]({
        settings,
        console,
        version,
        showUsage,
        operands: command.args,
        command: split < 0 ? undefined : argv.slice(split + 1),
      });
    });
  }
  await program.parseAsync(split < 0 ? argv : argv.slice(0, split), { from: 'user' });
  return code;
}
