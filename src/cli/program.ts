import { isUtf8 } from 'node:buffer';
import { dirname, join } from 'node:path';
import { Command, Option as Flag } from 'commander';
import { givenSecrets } from '../config/given-secrets.js';
import { OPTIONS, type Option, optionsFor } from '../config/options.js';
import { type Flags, loadSettings } from '../config/settings.js';
import { METHOD_ADVICE } from '../config/values.js';
import type { Console } from '../output/console.js';
import { UsageError } from '../support/errors.js';
import { readProcFile } from '../support/proc.js';
import { runSecrets } from '../support/run-secrets.js';
import { redact } from '../support/secrets.js';
import { quote } from '../support/text.js';
import { COMMANDS, type CommandSpec } from './command-table.js';
import { addCurlFlags, checkBundles, withCurlFlags } from './curl-flags.js';
import { adviceOnFlag } from './foreign-flags.js';
import { RUNNERS } from './runners.js';

function flagsText({ short, flag, value }: Option): string {
  return `${short ? `-${short}, ` : ''}${flag}${value ? ` <${value}>` : ''}`;
}

function examplesText(examples: readonly string[]): string {
  return `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`;
}

function placeholdersText({ name, templatesIn }: CommandSpec): string {
  const inPaths = name === 'fetch' ? '--url and --output' : '--output';
  return `
Placeholders, filled in from each input line or row
(in ${templatesIn}):
  {}, {line}   the whole line; in --data, only {line} works
  {NAME}       a column or JSON field, like {id} or {user.login}
  {1}          a column, by its number
  {#}          the job's number, counted from 1
  {basename}   the file name in a path or URL: b.txt for a/b.txt
  {stem}       the file name without its extension: b
  {dirname}    the folder: a
  {host}       the host of the request's URL (in --output)
  {+NAME}      a value with its slashes kept (in ${inPaths})
  {+}          the whole line with its slashes kept (in ${inPaths})
  \\{text}      no placeholder: the literal text {text}`;
}

/** Tells the user where the manual is installed, and which page to read first. `page` is relative to its folder. */
function manualText(page: string): string {
  // The CLI always runs as a bundle in dist/, where the build replaces `import.meta.url` with that file's path.
  const folder = join(dirname(import.meta.url), '..', 'docs');
  return `\nManual: ${folder}\n  Start with ${join(folder, page)}`;
}

/**
 * Returns a command's options in the order of its help, since commander lists groups in the order of their first flags.
 * The most used come first. An option that would be alone in its group moves to a last group, which `--help` joins.
 */
function inHelpOrder({ name, mostUsed = [] }: CommandSpec): Option[] {
  const options = optionsFor(name);
  const first = mostUsed.flatMap((wanted) => options.filter(({ key }) => key === wanted));
  const rest = options.filter((option) => !first.includes(option));
  const isAlone = (option: Option): boolean => !rest.some((other) => other !== option && other.group === option.group);
  return [
    ...first.map((option): Option => ({ ...option, group: 'Most used' })),
    ...rest.filter((option) => !isAlone(option)),
    ...rest.filter(isAlone).map((option): Option => ({ ...option, group: 'Other options' })),
  ];
}

/** Only the last use of these flags counts. A user may expect every use to count, as with curl's `--url`, so warn. */
const WARN_IF_REPEATED: readonly string[] = [
  'url',
  'until',
  'poll',
  'follow',
  'select',
  'next',
  'per',
  'retryOn',
  'throttledWhen',
];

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
    // `--request` is curl's name for `--method`. Both flags set the same value, so that the last one given wins.
    if (option.key === 'method')
      addCurlFlags(command)
        .addOption(new Flag('--request <METHOD>').hideHelp())
        .on('option:request', (method: string) => command.setOptionValueWithSource('method', method, 'cli'));
    if (WARN_IF_REPEATED.includes(option.key)) noteRepeats(command, option, onNote);
  }
  command.addHelpOption(new Flag('-h, --help', 'show this help').helpGroup(`${options.at(-1)?.group ?? 'Options'}:`));
}

/** Returns only the flags that the user typed, so that commander's default for a `--no-` flag can't override the config. */
function typedFlags(command: Command): Flags {
  const typed = Object.entries(command.opts()).filter(
    ([key]) => key !== 'request' && command.getOptionValueSource(key) === 'cli',
  );
  return withCurlFlags(Object.fromEntries(typed));
}

/** Turns commander's error text into a `UsageError`. For a flag of another command, it says where the flag belongs. */
function usageError(text: string, { name }: Pick<CommandSpec, 'name'> | { name: undefined }): UsageError {
  const plain = text.replace(/^error: /, '').trim();
  if (plain.startsWith("option '-X, ")) return new UsageError(`-X needs an HTTP method. ${METHOD_ADVICE}`);
  // This message quotes only the flag's own help, in which `--user <USER:PASSWORD>` would be taken for a credential.
  const message = /^option '[^']*' argument missing$/.test(plain) ? plain : redact(plain);
  const typed = /^unknown option '(-[^'=]+)/.exec(message)?.[1];
  const elsewhere = OPTIONS.find(({ flag, short }) => flag === typed || `-${short}` === typed);
  const help = `See throttle ${name ? `${name} ` : ''}--help.`;
  if (!elsewhere) {
    const sentence = message.replace(/\n\((.*)\)/, '. $1').replace(/(?<![.?])$/, '.');
    const isList = typed !== undefined && (name === 'run' || name === 'fetch');
    return new UsageError(`${isList ? adviceOnFlag(typed, name, sentence) : sentence} ${help}`);
  }
  return new UsageError(
    name
      ? `${typed} is for ${elsewhere.for.join(', ')}, and not for ${name}. ${help}`
      : `${typed} goes after a command, like: throttle ${elsewhere.for[0]} ${typed} …`,
  );
}

/** Rejects an argument that is not UTF-8. Node replaces such bytes, so a command would get a different file name. */
function checkEncoding(argv: readonly string[]): void {
  const garbled = argv.find((word) => word.includes('\ufffd'));
  if (garbled !== undefined && !isUtf8(Buffer.from(readProcFile('self', 'cmdline'), 'latin1')))
    throw new UsageError(
      `${quote(redact(garbled))} is not UTF-8, and can't be passed on as it is. Rename it, or let a shell's wildcard find it.`,
    );
}

/** Parses the arguments and runs their command. Returns the exit code. */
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
      'Run shell commands and HTTP requests under a rate limit.\nthrottle stays under the limit, uses all of it, and loses no job.',
    )
    .version(version)
    .enablePositionalOptions()
    .addHelpText('after', examplesText(COMMANDS.slice(0, 3).map(({ examples }) => examples[0] ?? '')))
    .addHelpText('after', () => manualText('../README.md'));

  // In `run`, `--` separates the input files from the command. commander drops `--`, so split the arguments here.
  const split = argv[0] === 'run' ? argv.indexOf('--') : -1;
  for (const spec of COMMANDS) {
    const command = configure(program.command(spec.name), spec).usage(spec.usage).description(spec.summary);
    if (spec.templatesIn) command.addHelpText('after', placeholdersText(spec));
    command.addHelpText('after', examplesText(spec.examples)).addHelpText('after', () => manualText(spec.manualPage));
    if (spec.operands) command.argument(spec.operands);
    if (spec.name === 'exec') command.passThroughOptions();
    if (argv.includes(spec.name)) addFlags(command, inHelpOrder(spec), onNote);
    command.action(async () => {
      if (spec.templatesIn) checkBundles(command, split < 0 ? argv : argv.slice(0, split));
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
