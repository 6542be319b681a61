import { type Option, optionsFor } from '../../config/options.js';
import { UsageError } from '../../support/errors.js';
import { COMMANDS, type CommandSpec, SHELLS } from '../command-table.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';

type Completed = Pick<Option, 'flag' | 'short' | 'value' | 'choices' | 'help' | 'repeats'>;

function flagsOf({ name }: CommandSpec): Completed[] {
  const options = optionsFor(name);
  return [
    ...options,
    ...(options.length > 0 ? [{ flag: '--no-config', help: 'read no config file' }] : []),
    { flag: '--help', help: 'show help' },
  ];
}

function namesOf({ flag, short }: Completed): string[] {
  return short ? [flag, `-${short}`] : [flag];
}

function takesFile({ value = '' }: Completed): boolean {
  return /FILE|PATH/.test(value);
}

function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function bash(): string {
  const cases = COMMANDS.map((command) => {
    const flags = flagsOf(command);
    const values = flags
      .filter((flag) => flag.value && !takesFile(flag))
      .map((flag) => `        ${namesOf(flag).join('|')}) words=${quoted(flag.choices?.join(' ') ?? '')} ;;`);
    const operands = command.name === 'completion' ? `words=${quoted(SHELLS.join(' '))}` : 'return';
    return [
      `    ${command.name})`,
      '      case $previous in',
      ...values,
      `        *) if [[ $current == -* ]]; then words=${quoted(flags.map(({ flag }) => flag).join(' '))}; else ${operands}; fi ;;`,
      '      esac ;;',
    ].join('\n');
  });
  return `_throttle() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} words=${quoted(COMMANDS.map(({ name }) => name).join(' '))}
  if (( COMP_CWORD > 1 )); then case \${COMP_WORDS[1]} in
${cases.join('\n')}
  esac; fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _throttle throttle
`;
}

function zsh(): string {
  const cases = COMMANDS.map((command) => {
    const specs = flagsOf(command).flatMap((flag) => {
      const action = flag.choices ? `(${flag.choices.join(' ')})` : takesFile(flag) ? '_files' : ' ';
      const value = flag.value ? `:${flag.value.replaceAll(':', '\\:')}:${action}` : '';
      return namesOf(flag).map((name) =>
        quoted(`${flag.repeats ? '*' : ''}${name}[${flag.help.replace(/[[\]:]/g, '\\$&')}]${value}`),
      );
    });
    const operands = command.name === 'completion' ? `1:shell:(${SHELLS.join(' ')})` : '*:file:_files';
    return `    ${command.name}) _arguments -S \\\n      ${[...specs, quoted(operands)].join(' \\\n      ')} ;;`;
  });
  return `#compdef throttle
_throttle() {
  if (( CURRENT == 2 )); then
    local -a subcommands=(${COMMANDS.map(({ name, summary }) => quoted(`${name}:${summary}`)).join(' ')})
    _describe command subcommands
    return
  fi
  shift words
  (( CURRENT-- ))
  case $words[1] in
${cases.join('\n')}
  esac
}
if [[ $funcstack[1] == _throttle ]]; then _throttle "$@"; else compdef _throttle throttle; fi
`;
}

function fish(): string {
  const lines = COMMANDS.flatMap((command) => {
    const under = `complete -c throttle -n ${quoted(`__fish_seen_subcommand_from ${command.name}`)}`;
    const flags = flagsOf(command).map((flag) => {
      const value = flag.choices
        ? ` -x -a ${quoted(flag.choices.join(' '))}`
        : takesFile(flag)
          ? ' -r'
          : flag.value
            ? ' -x'
            : '';
      return `${under} -l ${flag.flag.slice(2)}${flag.short ? ` -s ${flag.short}` : ''}${value} -d ${quoted(flag.help)}`;
    });
    const operands = command.name === 'completion' ? [`${under} -f -a ${quoted(SHELLS.join(' '))}`] : [];
    return [
      `complete -c throttle -f -n __fish_use_subcommand -a ${command.name} -d ${quoted(command.summary)}`,
      ...flags,
      ...operands,
    ];
  });
  return `${lines.join('\n')}\n`;
}

/** `throttle completion`: prints a shell's completion script, made from the tables of commands and options. */
export async function completion({ operands, console }: Invocation): Promise<number> {
  const shell = SHELLS.find((each) => each === operands[0]);
  if (!shell)
    throw new UsageError(`there is no completion for "${operands[0] ?? ''}". Name one of ${SHELLS.join(', ')}.`);
  console.out.write({ bash, zsh, fish }[shell]());
  return EXIT.ok;
}
