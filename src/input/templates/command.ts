import { basename } from 'node:path';
import { UsageError } from '../../support/errors.js';
import { parseTemplate, placeholdersOf, type Template } from './template.js';

const SHELL = /^(sh|bash|dash|zsh|ksh|mksh|ash|fish|csh|tcsh)$/;

/** Where the script of `sh -c` is, also behind `env`, `sudo` or `docker exec`. */
function scriptIndex(words: readonly string[]): number {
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

/** One template an argument. A value never becomes more or less than that argument, since no shell reads it. */
export function parseCommandTemplate(words: readonly string[]): Template[] {
  const script = scriptIndex(words);
  // `${HOME}` is the shell's, and `%{http_code}` is curl's.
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
  // The first word after a script is its $0.
  return [...templates, ...(script === words.length - 1 ? [['_']] : []), parseTemplate('{}')];
}
