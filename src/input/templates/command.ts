import { basename } from 'node:path';
import { UsageError } from '../../support/errors.js';
import { parseTemplate, placeholdersOf, type Template } from './template.js';

const SHELL = /^(sh|bash|dash|zsh|ksh|mksh|ash|fish|csh|tcsh)$/;

/** The index of the script in `sh -c SCRIPT`, even after `env`, `sudo` or `docker exec`. -1 if there is none. */
export function scriptIndex(words: readonly string[]): number {
  const shell = words.findIndex((word) => SHELL.test(basename(word)));
  let takesScript = false;
  for (let index = shell + 1; shell >= 0 && index < words.length; index++) {
    const word = words[index] as string;
    if (!/^[-+]/.test(word)) return takesScript ? index : -1;
    takesScript ||= /^-[a-z]*c[a-z]*$|^--command$/i.test(word);
    if (/^[-+][a-z]*o$/i.test(word)) index++;
  }
  return -1;
}

/**
 * Parses a command into one template per argument. No shell reads the values, so a value always stays within its
 * argument. If the command has no placeholder, `{}` is appended.
 */
export function parseCommandTemplate(words: readonly string[]): Template[] {
  const script = scriptIndex(words);
  // `${HOME}` belongs to the shell and `%{http_code}` to curl, so neither is a placeholder.
  const templates = words.map((word, index) =>
    parseTemplate(
      word,
      (name, before) => name !== '' && (before.endsWith('%') || (index === script && before.endsWith('$'))),
    ),
  );
  const unsafe = placeholdersOf(templates[script] ?? []).find(({ name }) => name !== '#');
  if (unsafe) {
    throw new UsageError(
      `${unsafe.written} is inside a shell's script, where a value would be run as code. ` +
        `Pass it as an argument: sh -c '… "$1"' _ ${unsafe.written} (or write \\${unsafe.written} for the text itself).`,
    );
  }
  if (templates.some((template) => placeholdersOf(template).length > 0)) return templates;
  // The first argument after a shell script becomes its $0, so put `_` there.
  return [...templates, ...(script === words.length - 1 ? [['_']] : []), parseTemplate('{}')];
}
