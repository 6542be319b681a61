import { jsonText } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote, shorten } from '../support/text.js';
import type { Page } from './page.js';
import type { PageRequest } from './page-request.js';

/** What a paging strategy found in a page about the page that follows. */
export interface NextPage {
  /** Candidate requests for the next page, the likeliest first. Empty after the last page. */
  candidates: PageRequest[];
  /** Don't print this page: ask for the first page again, using `candidates`. */
  startsOver?: boolean;
  /** A PATH that looks like a sign of more pages, but that the strategy knows to be a used-up cursor. */
  spentCursor?: string;
  counter?: CountingState;
}

/** What is known about a parameter that is counted up, as with `--next page`. Stored in bookmarks. */
export interface CountingState {
  /** What the parameter counts. Undefined until two pages have been compared. */
  unit?: 'items' | 'pages';
  /** The previous page's number of items, and short digests of its first few items. */
  size: number;
  firstItems?: string[];
  /** Digests of the values in which the previous page's second item differed from its first. */
  secondItem?: string[];
  /** The offset of the second page, which is tried if the server ignores smaller steps. */
  wholePage?: number;
  /** The digest of the item that the next page must begin with. */
  expected?: string;
  /** The digest of the previous page's last id, and how often the offset has been advanced to get past that id. */
  lastId?: string;
  moves?: number;
  /** Whether the previous page had fewer items than the page before that. */
  isShort?: boolean;
}

/** One pagination convention, such as a Link header or a cursor in the body. */
export interface PagingStrategy {
  /** Completes the sentence "the next page is …". Also identifies the strategy in stored bookmarks. */
  name: string;
  /** Finds the next page. Returns undefined if the page does not use this convention. */
  follow(page: Page, counter?: CountingState): NextPage | undefined;
  /** Returns a corrected request if the page shows that the parameter was counted up wrongly. */
  correct?(page: Page, counter: CountingState): NextPage | undefined;
  /** If the page lacks the PATH given to `--next`, describes what the page has instead. */
  describeMissingPath?(page: Page): string | undefined;
  /** The strategy continues until a page is empty, so the server may reject the request past the last page. */
  overshoots?: boolean;
  /** APIs with this convention may leave out the array of items when a page is empty. */
  omitsItems?: boolean;
}

/** There is no next page. */
export const END: NextPage = { candidates: [] };

/** Confluence's links are relative to `_links.base`. Adds the base's path, unless the link already starts with it. */
function underBase(page: Page, link: string): string {
  const base = page.at('_links.base');
  if (typeof base !== 'string' || !URL.canParse(base) || !/^\/(?!\/)/.test(link)) return link;
  const prefix = new URL(base).pathname.replace(/\/$/, '');
  return link.startsWith(`${prefix}/`) ? link : prefix + link;
}

/** The next page is at the link `written`, which may be relative to the page's URL. */
export function toUrl(page: Page, written: string): NextPage {
  const link = underBase(page, written);
  if (URL.canParse(link, page.url)) return { candidates: [{ url: new URL(link, page.url).href }] };
  throw new BadJobError(`its next page, ${quote(redact(shorten(link, 200)))}, is not a URL`);
}

/** The next page is requested by sending `value` in one of `params`, which are tried in order. */
export function toParams(params: readonly string[], value: unknown): NextPage {
  return { candidates: params.map((param) => ({ param, json: jsonText(value) })) };
}
