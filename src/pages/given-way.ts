import { valueAt } from '../picking/path.js';
import { describeMissIn } from '../picking/picker.js';
import { BadJobError, UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import { linkIn } from './known-ways.js';
import { isGiven, numberOf, type Page } from './page.js';
import { paramOf } from './turn.js';
import { END, isLink, type Lead, toParams, toUrl, type Way } from './way.js';

const COUNTS_ITEMS = /^[_$]?(offset|skip|start.*)$/i;
/** A word like this that a page lacks is the last page's missing link, and no parameter. */
const NAMES_A_LINK = /next|link|url|href/i;

function found(page: Page, path: string): unknown {
  return path.startsWith('header:')
    ? page.output.header(path.slice('header:'.length).toLowerCase())
    : valueAt(page.output.require('--next'), path);
}

function missOf(path: string): Way['missIn'] {
  return (page: Page): string | undefined =>
    found(page, path) === undefined ? `no ${quote(path)}: ${describeMissIn(page.output, path)}` : undefined;
}

function cursorWay(param: string, path: string): Way {
  return {
    name: `${param} from ${path}`,
    omitsItems: true,
    missIn: missOf(path),
    follow(page: Page): Lead | undefined {
      const value = found(page, path);
      return isGiven(value) ? toParams([param], value) : value === undefined ? undefined : END;
    },
  };
}

function urlWay(path: string): Way {
  return {
    name: `the URL at ${path}`,
    missIn: missOf(path),
    follow(page: Page): Lead | undefined {
      const value = linkIn(found(page, path));
      if (isLink(value) || (typeof value === 'string' && value.includes('?'))) return toUrl(page, value);
      if (isGiven(value) && NAMES_A_LINK.test(path))
        throw new BadJobError(`${path} is no URL. If it is a cursor, write --next PARAM=${path}`);
      return undefined;
    },
  };
}

function countingWay(param: string): Way {
  const countsItems = COUNTS_ITEMS.test(param.replace(/\]$/, '').replace(/.*[.[]/, ''));
  return {
    name: `${param} counted up`,
    overshoots: true,
    follow(page: Page): Lead | undefined {
      const asked = paramOf(page.request, param);
      if (asked === undefined && NAMES_A_LINK.test(param)) return undefined;
      page.output.require('--next');
      if (!page.items && page.number === 1)
        throw new BadJobError('it has no array of items to count. Name one with --select');
      if (page.isEmpty || (page.at('next') === null && page.at('prev') !== undefined)) return END;
      // A first page that was not asked for by number may say which it is.
      const told = [asked, page.at(param), countsItems ? 0 : 1].map(numberOf).find(Number.isFinite) ?? 0;
      return toParams([param], told + (countsItems ? (page.items?.length ?? 0) : 1));
    },
  };
}

/** The ways that a `--next` may mean. One word is a PATH if a URL is there, and else a PARAM. */
export function parseNext(text: string): Way[] {
  const [, param, path = ''] = /^(?:([^=]*)=)?(.*)$/s.exec(text.trim()) ?? [];
  if (param === '' || path === '')
    throw new UsageError(
      `${quote(text)} says nothing of a next page. Write a PATH like links.next, PARAM=PATH like cursor=meta.next, or a PARAM like page.`,
    );
  return param === undefined ? [urlWay(path), countingWay(path)] : [cursorWay(param, path)];
}
