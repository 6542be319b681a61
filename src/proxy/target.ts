import { BadJobError } from '../support/errors.js';

const DOT = '(?:\\.|%2e)';
const DOT_SEGMENT = new RegExp(`^${DOT}${DOT}?$`, 'i');
/** A `..` that only some servers resolve: beside an encoded slash or a backslash, or before a `;`. */
const HIDDEN_STEP_UP = new RegExp(`(?:/|\\\\|%2f|%5c)${DOT}${DOT}(?:/|\\\\|%2f|%5c|;|$)`, 'i');

/**
 * The request target to send upstream. Dot segments are resolved, so that the route which rules see is the one that is
 * reached, and nothing else is touched. `strict` refuses a `..` that servers would read in different ways.
 */
export function upstreamTarget(target: string, basePath: string, strict: boolean): string {
  if (!target.startsWith('/') || target.includes('#'))
    throw new BadJobError('This proxy serves one upstream. Send a path, not a whole URL.');
  const [, path = '', query = ''] = /^([^?]*)(.*)$/s.exec(target) ?? [];
  const segments: string[] = [];
  const written = path.split('/').slice(1);
  for (const segment of written) {
    if (!DOT_SEGMENT.test(segment)) segments.push(segment);
    else if (segment.replace(/%2e/gi, '.') === '..') segments.pop();
  }
  if (DOT_SEGMENT.test(written.at(-1) ?? '')) segments.push('');
  const resolved = `/${segments.join('/')}`;
  if (strict && HIDDEN_STEP_UP.test(resolved))
    throw new BadJobError('The path has an encoded "..". Send the path that is meant.');
  return `${basePath}${resolved}${query}`;
}
