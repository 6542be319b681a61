import { posix } from 'node:path';
import { unescaped } from '../../job/http-task.js';
import { BadJobError } from '../../support/errors.js';

/** Placeholders for parts of a path or URL, which need no field. `host` is available only in `--output`. */
export const PATH_PARTS: readonly string[] = ['basename', 'stem', 'dirname'];
export const URL_PARTS: readonly string[] = [...PATH_PARTS, 'host'];

/** Slashes, control characters, and the bidirectional marks that can make a name read backwards. */
const UNSAFE_IN_FILE_NAME = /[/\\\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

export function withoutLeadingDot(name: string): string {
  return name === '..' ? '%2E%2E' : name.replace(/^\./, '%2E');
}

export function partOfPath(part: string, path: string): string {
  if (part === 'dirname') return posix.dirname(path);
  return part === 'stem' ? posix.parse(path).name : posix.basename(path);
}

/**
 * The value of `{host}`, `{dirname}`, `{basename}` or `{stem}` for a URL. If it will name a file (`namesFile`), it is
 * escaped, so that the URL's author can't choose a hidden file or another folder.
 */
export function partOfUrl(part: string, { host, pathname }: URL, namesFile: boolean): string {
  if (part === 'host') return host;
  const names = pathname
    .split('/')
    .map(unescaped)
    .map((name) => (namesFile ? withoutLeadingDot(name.replace(UNSAFE_IN_FILE_NAME, encodeURIComponent)) : name));
  const last = names.pop() ?? '';
  if (part === 'dirname') return names.filter(Boolean).join('/') || '.';
  if (last.trim() === '')
    throw new BadJobError(
      `its URL has no file name at its end. Use ${pathname === '/' ? '{host}' : '{+dirname}'} or {#} in place of ${part === 'stem' ? '{stem}' : '-O or {basename}'}, like -o '${pathname === '/' ? '{host}.html' : '{+dirname}/index.html'}'.`,
    );
  return part === 'stem' ? last.slice(0, last.length - posix.extname(last).length) : last;
}
