import { posix } from 'node:path';
import { unescaped } from '../../job/http-task.js';
import { BadJobError } from '../../support/errors.js';

/** The placeholders that need no field. `host` is one in `--output` alone. */
export const PATH_PARTS: readonly string[] = ['basename', 'stem', 'dirname'];
export const URL_PARTS: readonly string[] = [...PATH_PARTS, 'host'];

/** Slashes and control characters, and the marks that make a name read backwards. */
const UNFIT_FOR_A_NAME = /[/\\\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

export function withoutLeadingDot(name: string): string {
  return name === '..' ? '%2E%2E' : name.replace(/^\./, '%2E');
}

export function partOfPath(part: string, path: string): string {
  if (part === 'dirname') return posix.dirname(path);
  return part === 'stem' ? posix.parse(path).name : posix.basename(path);
}

/** Whoever wrote the URL does not get to choose a hidden file, or one in another folder, if it `namesFile`. */
export function partOfUrl(part: string, { host, pathname }: URL, namesFile: boolean): string {
  if (part === 'host') return host;
  const names = pathname
    .split('/')
    .map(unescaped)
    .map((name) => (namesFile ? withoutLeadingDot(name.replace(UNFIT_FOR_A_NAME, encodeURIComponent)) : name));
  const last = names.pop() ?? '';
  if (part === 'dirname') return names.filter(Boolean).join('/') || '.';
  if (last.trim() === '')
    throw new BadJobError(
      `its URL has no file name at its end. Use ${pathname === '/' ? '{host}' : '{+dirname}'} or {#} in place of ${part === 'stem' ? '{stem}' : '-O or {basename}'}, like -o '${pathname === '/' ? '{host}.html' : '{+dirname}/index.html'}'.`,
    );
  return part === 'stem' ? last.slice(0, last.length - posix.extname(last).length) : last;
}
