import { digest } from '../../support/digest.js';
import { BadJobError } from '../../support/errors.js';
import {
  type Filler,
  fill,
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

/** A value is part of one name, and can't lead out of the template's folder. */
export function pathFiller(template: Template): Filler<string> {
  const segments = segmentsOf(template);
  return (values: Values): string =>
    segments
      .map((segment): string => {
        const name = fill(segment, values, encodeName);
        if (placeholdersOf(segment).length === 0) return name;
        if (name === '')
          throw new BadJobError(
            'an empty value leaves its output file without a name. Correct it, or use {#} in --output.',
          );
        return capped(/^\.\.?$/.test(name) ? name.replaceAll('.', '%2E') : name);
      })
      .join('/');
}
