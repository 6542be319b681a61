import { jsonText } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote, shorten } from '../support/text.js';
import type { Page } from './page.js';
import type { Turn } from './turn.js';

/** What a page says of the next. */
export interface Lead {
  /** The ways to ask for it, the likeliest first. There are none after the last page. */
  turns: Turn[];
  /** This page is to be asked for again in that way, and not printed. */
  startsOver?: boolean;
  /** A PATH that looks like a sign of more, and that this way knows to be none. */
  spent?: string;
  counter?: Counter;
}

/** What is known of a parameter that counts. Bookmarks keep it. */
export interface Counter {
  /** Nothing until two pages have shown what it counts. */
  unit?: 'items' | 'pages';
  /** How many items the page before had, and short digests of its first few. */
  size: number;
  firstItems?: string[];
  /** Digests of the values in which its second item differed from its first. */
  secondItem?: string[];
  /** The offset of the second page, which is tried if the server ignores smaller steps. */
  wholePage?: number;
  /** The digest of the item that the next page must begin with. */
  expected?: string;
  /** The digest of the last id on the page before, and how often the offset has been moved on to get past it. */
  lastId?: string;
  moves?: number;
  /** Whether the page before had fewer items than the one before it. */
  isShort?: boolean;
}

/** One way in which APIs point to a next page. */
export interface Way {
  /** Completes "the next page is". It also names the way in a journal. */
  name: string;
  /** Nothing if the page shows no sign of it. */
  follow(page: Page, counter?: Counter): Lead | undefined;
  /** How to ask again, if the page shows that the parameter was counted up wrongly. */
  correct?(page: Page, counter: Counter): Lead | undefined;
  /** What the page has instead, if it lacks the PATH that the user gave. */
  missIn?(page: Page): string | undefined;
  /** It goes on until a page has no items, so the server may refuse the one beyond. */
  overshoots?: boolean;
  /** Its APIs may leave the items out of a page that has none. */
  omitsItems?: boolean;
}

export const END: Lead = { turns: [] };

/** Confluence's links start at `_links.base`, whose path some of them have already. */
function underBase(page: Page, link: string): string {
  const base = page.at('_links.base');
  if (typeof base !== 'string' || !URL.canParse(base) || !/^\/(?!\/)/.test(link)) return link;
  const prefix = new URL(base).pathname.replace(/\/$/, '');
  return link.startsWith(`${prefix}/`) ? link : prefix + link;
}

export function toUrl(page: Page, written: string): Lead {
  const link = underBase(page, written);
  if (URL.canParse(link, page.url)) return { turns: [{ url: new URL(link, page.url).href }] };
  throw new BadJobError(`its next page, ${quote(redact(shorten(link, 200)))}, is not a URL`);
}

export function toParams(params: readonly string[], value: unknown): Lead {
  return { turns: params.map((param) => ({ param, json: jsonText(value) })) };
}
