import { digest } from '../../support/digest.js';
import { BadJobError } from '../../support/errors.js';
import { withoutLeadingDot } from './path-parts.js';
import {
  type Filler,
  fill,
  isPathPart,
  outline,
  percentEncode,
  placeholdersOf,
  segmentsOf,
  type Template,
  type TemplateContext,
} from './template.js';

/** The limit on a file name in nearly every file system. */
const MAX_NAME_BYTES = 255;

function encodeName(value: string): string {
  return value.replace(/[/\\\p{Cc}\p{Cs}]/gu, percentEncode);
}

/** Shortens a name that is too long. It keeps its start and its extension, and a digest keeps it unique. */
function shortenName(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const end = `~${digest(name).slice(0, 16)}${/\.\w{1,10}$/.exec(name)?.[0] ?? ''}`;
  const start = Buffer.from(name).toString('utf8', 0, MAX_NAME_BYTES - end.length);
  return start.replace(/\ufffd+$/, '') + end;
}

function emptyNameError(): BadJobError {
  return new BadJobError('an empty value leaves its output file without a name. Correct it, or use {#} in --output.');
}

/**
 * Fills a path segment that has `{+NAME}` or a placeholder like `{dirname}`. It may expand to several names, or to none
 * if it is a folder.
 */
function namesOf(segment: Template, values: TemplateContext, isLast: boolean): string[] {
  const names = fill(segment, values, (value, _, placeholder): string => {
    if (value === '.' && placeholder.name === 'dirname') return '';
    return placeholder.keepsSlashes ? value.split('/').map(encodeName).join('/') : encodeName(value);
  }).split('/');
  const isNone = (name: string | undefined): boolean => name === '' || name === '.';
  if (isLast && isNone(names.at(-1))) throw emptyNameError();
  const hasOwnDot = outline(segment, 'x').startsWith('.');
  return names.flatMap((name, index) =>
    isNone(name) ? [] : shortenName(index === 0 && hasOwnDot && name !== '..' ? name : withoutLeadingDot(name)),
  );
}

/**
 * Makes a function that fills the template of `--output`. Values are escaped, so none can leave the template's folder.
 */
export function pathFiller(template: Template): Filler<string> {
  const segments = segmentsOf(template);
  return (values: TemplateContext): string => {
    const names = segments.flatMap((segment, index): string | string[] => {
      const placeholders = placeholdersOf(segment);
      if (placeholders.some((each) => each.keepsSlashes || isPathPart(each, values)))
        return namesOf(segment, values, index === segments.length - 1);
      const name = fill(segment, values, encodeName);
      if (placeholders.length === 0) return name;
      if (name === '') throw emptyNameError();
      return shortenName(/^\.\.?$/.test(name) ? name.replaceAll('.', '%2E') : name);
    });
    // If the first folder expanded to nothing, the path must not become absolute.
    return typeof template[0] === 'string' ? names.join('/') : names.join('/').replace(/^\/+/, '');
  };
}
