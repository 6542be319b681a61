import { httpTask } from '../../job/http-task.js';
import { BadJobError } from '../../support/errors.js';
import { redact } from '../../support/secrets.js';
import { quote, shorten } from '../../support/text.js';
import { isRelative, prefixFor, SCHEME, underBase } from '../base-url.js';
import {
  type Filler,
  fill,
  outline,
  type Placeholder,
  parsePathTemplate,
  percentEncode,
  segmentsOf,
  solePlaceholder,
  type Template,
  type TemplateContext,
  valueFor,
} from './template.js';

const HOST_AND_PORT =
  /^(?:[^\s/@:]+:[^\s/@]*@)?(?:localhost|\[[\da-f:.]+\]|(?:[\p{L}\p{N}_-]+\.)+[\p{L}\p{N}-]+\.?|[\w-]+(?=:\d))(?::\d+)?(?:[/?#]|$)/iu;

const IN_HOST = /^([a-z]+:\/\/)?[^/?#]*$/i;
/** Represents a slash from `{+NAME}` until the path has been checked, to tell it from the template's own slashes. */
const KEPT_SLASH = '\0';
/** Represents the `{+dirname}` of a name with no folder. It is removed together with the slash after it. */
const NO_FOLDER = '\x01';

/** Completes a URL. `example.com/a` gets https, unless there is a `base`. Throws if the text names no host. */
export function absoluteUrl(text: string, base?: URL): string {
  if (SCHEME.test(text)) return text;
  if (base && isRelative(text)) return underBase(base, text);
  if (HOST_AND_PORT.test(text.replace(/^\/\//, ''))) return `https://${text.replace(/^\/\//, '')}`;
  const fix = text.startsWith('/') ? 'give --base-url for a path' : 'use throttle run for commands';
  throw new BadJobError(
    `${quote(redact(shorten(text, 200)))} is not a URL. Write one like https://example.com/a, or ${fix}.`,
  );
}

function encodeComponent(value: string, before: string, { keepsSlashes, name }: Placeholder): string {
  if (IN_HOST.test(before)) return /^[\w.-]+:\d+$/.test(value) ? value : percentEncode(value);
  if (!keepsSlashes) return percentEncode(value);
  const startsSegment = /^[^?#]*\/$/.test(before);
  if (startsSegment && name === 'dirname' && value === '.') return NO_FOLDER;
  return (startsSegment ? value.replace(/^(\.?\/)+/, '') : value).split('/').map(percentEncode).join(KEPT_SLASH);
}

/** Fixes the template's host, so that no value can extend it: puts `base` before a path, and `/` after a host. */
export function withFixedHost(template: Template, base: URL | undefined): Template {
  // No base has a NUL in its path, so only the template's literal text can match the base's path.
  const shape = outline(template, '\0');
  const sole = solePlaceholder(template);
  if (base && !/^[\w+.\0-]+:\/\//.test(shape) && (!sole || sole.keepsSlashes)) {
    const slash = shape.startsWith('/') ? '' : '/';
    return [prefixFor(base, slash + shape) + slash, ...template];
  }
  return template.flatMap((part, index) => {
    const before = outline(template.slice(0, index), 'x');
    const followsHost =
      typeof part !== 'string' && part.keepsSlashes && IN_HOST.test(before) && /[^/.:@-]$/.test(before);
    return followsHost ? ['/', part] : [part];
  });
}

export function parseUrlTemplate(text: string, base: URL | undefined): Template {
  const template = withFixedHost(parsePathTemplate(text.trim()), base);
  // Check the start of the URL now, as a mistake there would fail every job.
  if (typeof template[0] === 'string')
    httpTask('GET', absoluteUrl(outline(template, '1')).replace(/^(\w+:\/\/)[^/?#]*1[^/?#]*/, '$1host'));
  return template;
}

/** Makes a function that fills the template of `--url`. It percent-encodes values, and rejects unsafe path segments. */
export function urlFiller(template: Template, base?: URL): Filler<string> {
  if (solePlaceholder(template))
    return (values: TemplateContext): string => absoluteUrl(fill(template, values).trim(), base);
  const pathLength = outline(template, 'x').split(/[?#]/, 1)[0]?.split('/').length;
  // A placeholder in the query does not make the last path segment variable.
  const hasValue = (segment: Template): boolean => /^[^?#]*\0/.test(outline(segment, '\0'));
  const variable = segmentsOf(template).flatMap((segment, index) =>
    index < (pathLength ?? 0) && hasValue(segment) ? [index] : [],
  );

  return (values: TemplateContext): string => {
    const url = fill(template, values, encodeComponent);
    const segments = url.split(/[?#]/, 1)[0]?.split('/') ?? [];
    // Reject empty, `.` and `..` segments, which no encoding makes safe: DELETE /items/.. must not reach /.
    const unsafe = variable
      .flatMap((index) =>
        segments[index] ? segments[index].replaceAll(NO_FOLDER, '').split(KEPT_SLASH).filter(Boolean) : '',
      )
      .find((segment) => /^\.{0,2}$/.test(segment));
    if (unsafe !== undefined)
      throw new BadJobError(
        `${unsafe ? `the value ${quote(unsafe)}` : 'an empty value'} would change the URL's path. Correct it, or take the job out.`,
      );
    return urlOfPieces([url]);
  };
}

/** Whether a placeholder that comes after this text is a part of the URL's host. */
export function isInHost(before: string): boolean {
  return IN_HOST.test(before);
}

/** The text for each part of the template. `urlOfPieces` makes a URL of them. */
export function urlPiecesOf(template: Template, values: TemplateContext): string[] {
  const pieces: string[] = [];
  for (const part of template)
    pieces.push(typeof part === 'string' ? part : encodeComponent(valueFor(part, values), pieces.join(''), part));
  return pieces;
}

export function urlOfPieces(pieces: readonly string[]): string {
  return absoluteUrl(
    pieces.join('').replaceAll(`${NO_FOLDER}/`, '').replaceAll(NO_FOLDER, '').replaceAll(KEPT_SLASH, '/'),
  );
}
