import { isJsonObject } from '../input/fields.js';
import { describeMissIn, fromTop } from '../picking/answer-path.js';
import { valueAt } from '../picking/path.js';
import { BadJobError, UsageError } from '../support/errors.js';
import { HEADER } from '../support/header-prefix.js';
import { quote } from '../support/text.js';
import { countingStrategy, LINK_NAME } from './counting.js';
import type { Page } from './page.js';
import { END, type NextPage, type PagingStrategy, toParams, toUrl } from './strategy.js';
import { hasValue, isLink, linkIn } from './values.js';

function lookUp(page: Page, path: string): unknown {
  if (path.startsWith(HEADER))
    return page.at(path.toLowerCase()) ?? page.fields.find((field) => field.path === path)?.value;
  return valueAt(page.value ?? page.output.require('--next'), fromTop(path));
}

/** Makes a function that explains, for a page which lacks `path`, what the page has instead. */
function missingPathDescriber(path: string): PagingStrategy['describeMissingPath'] {
  return (page: Page): string | undefined =>
    lookUp(page, path) === undefined
      ? `no ${quote(path)}: ${describeMissIn(page.output, fromTop(path), page.value)}`
      : undefined;
}

/** `--next PARAM=PATH`: sends the value at `path` back in `param`. */
function cursorStrategy(param: string, path: string): PagingStrategy {
  return {
    name: `${param} from ${path}`,
    omitsItems: true,
    describeMissingPath: missingPathDescriber(path),
    follow(page: Page): NextPage | undefined {
      const value = lookUp(page, path);
      // An XML element that has attributes keeps its text under `value`.
      const cursor = page.format === 'xml' && isJsonObject(value) ? value.value : value;
      return hasValue(cursor) ? toParams([param], cursor) : value === undefined ? undefined : END;
    },
  };
}

/** `--next PATH`: follows the URL at `path`. */
function urlStrategy(path: string): PagingStrategy {
  return {
    name: `the URL at ${path}`,
    describeMissingPath: missingPathDescriber(path),
    follow(page: Page): NextPage | undefined {
      const value = linkIn(lookUp(page, path));
      if (isLink(value) || (typeof value === 'string' && value.includes('?'))) return toUrl(page, value);
      if (hasValue(value) && LINK_NAME.test(path))
        throw new BadJobError(`${path} is no URL. If it is a cursor, write --next PARAM=${path}`);
      return undefined;
    },
  };
}

/**
 * Parses `--next` into the strategies that it may mean. A single word is a PATH if the page has a URL there, and
 * otherwise a PARAM to count up.
 */
export function parseNext(text: string): PagingStrategy[] {
  const [, param, path = ''] = /^(?:([^=]*)=)?(.*)$/s.exec(text.trim()) ?? [];
  if (param === '' || path === '')
    throw new UsageError(
      `${quote(text)} says nothing of a next page. Write a PATH like links.next, PARAM=PATH like cursor=meta.next, or a PARAM like page.`,
    );
  if (param !== undefined) return [cursorStrategy(param, path)];
  return fromTop(path) === path ? [urlStrategy(path), countingStrategy(path)] : [urlStrategy(path)];
}
