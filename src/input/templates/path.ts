import { digest } from '../../support/digest.js';
import { BadJobError } from '../../support/errors.js';
import { withoutLeadingDot } from './path-parts.js';
import {
  type Filler,
  fill,
  isPart,
  outline,
  percentEncode,
  placeholdersOf,
  segmentsOf,
  type Template,
  type Values,
} from './template.js';

/** What nearly every file system allows in one name. */
const LONGEST_NAME_BYTES = 255;

function encodeName(value: string): string {
  return value.replace(/[/\\\p{Cc}\p{Cs}]/gu, percentEncode);
}

/** A long name keeps its start and its extension, and a digest keeps it apart from others. */
function capped(name: string): string {
  if (Buffer.byteLength(name) <= LONGEST_NAME_BYTES) return name;
  const end = `~${digest(name).slice(0, 16)}${/\.\w{1,10}$/.exec(name)?.[0] ?? ''}`;
  const start = Buffer.from(name).toString('utf8', 0, LONGEST_NAME_BYTES - end.length);
  return start.replace(/\ufffd+$/, '') + end;
}

function nameless(): BadJobError {
  return new BadJobError('an empty value leaves its output file without a name. Correct it, or use {#} in --output.');
}

/** A stretch with `{+NAME}` or a part of a path in it. It may come to several names, or as a folder to none. */
function namesOf(segment: Template, values: Values, isLast: boolean): string[] {
  const names = fill(segment, values, (value, _, placeholder): string => {
    if (value === '.' && placeholder.name === 'dirname') return '';
    return placeholder.keepsSlashes ? value.split('/').map(encodeName).join('/') : encodeName(value);
  }).split('/');
  const isNone = (name: string | undefined): boolean => name === '' || name === '.';
  if (isLast && isNone(names.at(-1))) throw nameless();
  const hasOwnDot = outline(segment, 'x').startsWith('.');
  return names.flatMap((name, index) =>
    isNone(name) ? [] : capped(index === 0 && hasOwnDot && name !== '..' ? name : withoutLeadingDot(name)),
  );
}

/** No value can lead out of the template's folder. */
export function pathFiller(template: Template): Filler<string> {
  const segments = segmentsOf(template);
  return (values: Values): string => {
    const names = segments.flatMap((segment, index): string | string[] => {
      const placeholders = placeholdersOf(segment);
      if (placeholders.some((each) => each.keepsSlashes || isPart(each, values)))
        return namesOf(segment, values, index === segments.length - 1);
      const name = fill(segment, values, encodeName);
      if (placeholders.length === 0) return name;
      if (name === '') throw nameless();
      return capped(/^\.\.?$/.test(name) ? name.replaceAll('.', '%2E') : name);
    });
    // A first folder that came to nothing must not leave the path starting at the root.
    return typeof template[0] === 'string' ? names.join('/') : names.join('/').replace(/^\/+/, '');
  };
}
