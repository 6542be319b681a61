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
}

/** One way in which APIs point to a next page. */
export interface Way {
  /** Completes "the next page is". It also names the way in a journal. */
  name: string;
  /** Nothing if the page shows no sign of it. */
  follow(page: Page): Lead | undefined;
  /** What the page has instead, if it lacks the PATH that the user gave. */
  missIn?(page: Page): string | undefined;
  /** It goes on until a page has no items, so the server may refuse the one beyond. */
  overshoots?: boolean;
  /** Its APIs may leave the items out of a page that has none. */
  omitsItems?: boolean;
}

export const END: Lead = { turns: [] };

export function isLink(value: unknown): value is string {
  return typeof value === 'string' && /^(https?:\/\/|\/|\?)/i.test(value);
}

export function toUrl(page: Page, link: string): Lead {
  if (URL.canParse(link, page.url)) return { turns: [{ url: new URL(link, page.url).href }] };
  throw new BadJobError(`its next page, ${quote(redact(shorten(link, 200)))}, is not a URL`);
}

export function toParams(params: readonly string[], value: unknown): Lead {
  return { turns: params.map((param) => ({ param, json: jsonText(value) })) };
}
