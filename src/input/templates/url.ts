import { BadJobError } from '../../support/errors.js';
import { redact } from '../../support/secrets.js';
import { quote, shorten } from '../../support/text.js';
import {
  type Filler,
  fill,
  outline,
  percentEncode,
  placeholdersOf,
  segmentsOf,
  solePlaceholder,
  type Template,
  type Values,
} from './template.js';

const HOST_AND_PORT =
  /^(?:[^\s/@:]+:[^\s/@]*@)?(?:localhost|\[[\da-f:.]+\]|(?:[\p{L}\p{N}_-]+\.)+[\p{L}\p{N}-]+\.?|[\w-]+(?=:\d))(?::\d+)?(?:[/?#]|$)/iu;

/** `example.com/a` means https. Text that names no host is no URL. */
export function withScheme(text: string): string {
  if (/^[a-z][a-z\d+.-]*:\/\//i.test(text)) return text;
  if (HOST_AND_PORT.test(text.replace(/^\/\//, ''))) return `https://${text.replace(/^\/\//, '')}`;
  throw new BadJobError(
    `${quote(redact(shorten(text, 200)))} is not a URL. Write one like https://example.com/a, or use throttle run for commands.`,
  );
}

function encodeComponent(value: string, before: string): string {
  const isInHost = /^([a-z]+:\/\/)?[^/?#]*$/i.test(before);
  return isInHost && /^[\w.-]+:\d+$/.test(value) ? value : percentEncode(value);
}

export function urlFiller(template: Template): Filler<string> {
  if (solePlaceholder(template)) return (values: Values): string => withScheme(fill(template, values).trim());
  const pathLength = outline(template, 'x').split(/[?#]/, 1)[0]?.split('/').length;
  const variable = segmentsOf(template).flatMap((segment, index) =>
    index < (pathLength ?? 0) && placeholdersOf(segment).length > 0 ? [index] : [],
  );

  return (values: Values): string => {
    const url = fill(template, values, encodeComponent);
    const segments = url.split(/[?#]/, 1)[0]?.split('/') ?? [];
    // No encoding keeps these from naming the folder above: DELETE /items/.. must not reach /.
    const unsafe = variable.map((index) => segments[index] ?? '').find((segment) => /^\.{0,2}$/.test(segment));
    if (unsafe !== undefined)
      throw new BadJobError(
        `${unsafe ? `the value ${quote(unsafe)}` : 'an empty value'} would change the URL's path. Correct it, or take the job out.`,
      );
    return withScheme(url);
  };
}
