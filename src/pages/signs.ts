// The check for "there is more". It goes by the words in names, and knows nothing of which ways can be followed.
import { isJsonObject } from '../input/fields.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { isBackward, isSent, OFFSET_PARAM, PAGE_PARAM } from './request-place.js';
import { isGiven, isLink, linkIn, numberOf, textOf, wordsOf } from './values.js';

const MORE =
  /\bmore\b|hasmore|more(results|items|data|pages|records|rows|available)|next(?!js|cloud)|truncat|incomplete|partial|exceed|overflow|remaining|continu|\b(capped|clipped|timed out|cut off|limit (reached|hit)|(reached|hit) limit)\b|\b(additional|further|another|other) (pages?|results|items|records|rows|data|entries)|\bhas (after|older|following|further|additional)/;
const LAST =
  /^(\w+ )?(is ?)?(last|final)( ?(page|batch|chunk))?$|^((is|all|job|list|listing|results?|scan|query|search) )?(done|complete|completed|finished|exhausted|eof|end)$|\bend ?of ?\w+|\b(reached|at) end\b|\bend reached\b/;
/** These settle the matter when they say no. A `truncated` or a `has_more_comments` may be about something else. */
const DEFINITE =
  /^(has ?)?(more|next)( ?(pages?|results|items|records|rows|data|entries))?( available| in collection)?$|^(is ?)?(last|final)( ?page)?$|^end ?of ?(stream|list|results|data)$|^is ?truncated$|^has previous page$/;

/** A value under such a name points ahead. */
const NEXT =
  /next(?!js|cloud)|continu(e|ation)|resum(e|ption)|last ?evaluated|unprocessed|\b(following|subsequent) page|\bolder (url|uri|link|href|token|results|items)\b|\bmore\b/;
/** A value under such a name may point ahead, and may be there on the last page too. */
const CURSOR =
  /cursor|marker(?!s)|bookmark(?!s)|locator|scroll|pag(e|ing|ination) ?(token|state|key|handle|context|ref)|\bafter\b|\b(forward|older|seek|iterator)\b|\blast (key|seen|row key|sort)|\b(start|offset) (key|token)|skip ?token/;
const BACKWARD = /prev|\b(before|backwards?|newer|first|self|current|this)\b|^start ?cursor/;
/** What comes next in time, or in another matter than pages. */
const OTHER_MATTER =
  /\b(sync|delta|retry|rate|quota|reset|refresh|poll|polling|expires?|expiry|update|updated|created|modified|run|billing|payment|invoice|charge|due|renewal|scheduled?|check|steps?|actions?|version|release|episode|hop|cache|router|learn|info|error)\b|ratelimit/;
const PAGING = /\b(page|cursor)\b|pag(ing|ination)|continuation/;

/** `words` of a name that tell of something other than pages, like `next_billing_date` or `Retry-After`. */
function isOtherMatter(words: string): boolean {
  return OTHER_MATTER.test(words) && !PAGING.test(words);
}

/** A text under such a name may say in a sentence that the listing was cut. */
const REMARK = /\b(warnings?|notices?|notes?|messages?|msg|infos?)$/;
const CUT_SHORT =
  /(?<!\b(not|no) )\b(truncated|(partial|incomplete) (results?|response|data)|results? (\w+ ){1,2}(incomplete|partial|limited|capped)|only the first \d+|more (results|items|records|rows) (are )?available)/i;
const MOST_REMARKS = 16;
/** Flags that stand inside the items. */
const INNER_FLAGS = ['results.-1.partial', 'results.-1.series.-1.partial']; // InfluxDB

function saysCutShort(page: Page, { words, value }: Field): boolean {
  if (!REMARK.test(words) || value === page.items || page.size === undefined) return false;
  const remarks: unknown[] = Array.isArray(value) ? (value.length > MOST_REMARKS ? [] : Array.from(value)) : [value];
  // The messages of a chat stand beside the items too, and have ids.
  const texts = remarks.map((remark) => (isJsonObject(remark) && !('id' in remark) ? remark.message : remark));
  return texts.some((text) => typeof text === 'string' && CUT_SHORT.test(text));
}

/** Gerrit marks the last item with `_more_changes`. A key that other items have too is their own. */
function flagsInItems(page: Page): string[] {
  const { items = [], itemsField } = page;
  const last = items.at(-1);
  const marks = Object.entries(isJsonObject(last) ? last : {}).flatMap(([key, value]) => {
    if (value !== true || !/^more \w+$|^has more$/.test(wordsOf(key))) return [];
    if (items.length === 1 && !key.startsWith('_')) return [];
    let count = 0;
    for (const item of items) if (isJsonObject(item) && key in item) count += 1;
    return count === 1 ? [`${itemsField ? `${itemsField.path}.` : ''}-1.${key}`] : [];
  });
  return [...marks.filter((path) => !page.ignores(path)), ...INNER_FLAGS.filter((path) => page.at(path) === true)];
}

function truthOf(value: unknown, words: string): boolean | undefined {
  if (typeof value === 'boolean') return value;
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value);
  if (/^(true|false|yes|no)$/i.test(text)) return /^[ty]/i.test(text);
  // Datastore has NO_MORE_RESULTS, and several words for the opposite.
  if (/\bmore\b/.test(words) && /^[A-Z_]{2,}$/.test(text)) return !/^NO(NE|_|$)/.test(text);
  return /^[01YN]$/.test(text) && /\b(has|is|more|truncated)\b/.test(words) ? /[1Y]/.test(text) : undefined;
}

function flagsOf(page: Page): Array<Field & { hasMore: boolean }> {
  const goesBack = isBackward(page.request);
  return page.fields.flatMap((field) => {
    const { words, value } = field;
    if (saysCutShort(page, field) && page.isOfListing(field)) return [{ ...field, hasMore: true }];
    const truth = truthOf(value, words);
    if (truth === undefined || isOtherMatter(words)) return [];
    if (/prev|\bbefore\b/.test(words)) return goesBack ? [{ ...field, hasMore: truth }] : [];
    // What lies after a page that was reached from the end has come already.
    if (goesBack && page.number > 1 && /next/.test(words)) return [];
    if (MORE.test(words)) return [{ ...field, hasMore: truth !== /\b(no|not)\b/.test(words) }];
    // A single thing may well be not done.
    const isOfPages = page.size !== undefined || /last|end ?of/.test(words);
    return LAST.test(words) && isOfPages ? [{ ...field, hasMore: !truth }] : [];
  });
}

/** Where it says in so many words that there is more. */
export function flagsOfMore(page: Page): string[] {
  return flagsOf(page)
    .flatMap(({ hasMore, path }) => (hasMore ? [path] : []))
    .concat(flagsInItems(page));
}

/** Whether it says in so many words that it is the last. Some still have a link or a cursor then. */
export function saysLast(page: Page): boolean {
  const flags = flagsOf(page);
  return (
    flags.every(({ hasMore }) => !hasMore) && flags.some((flag) => DEFINITE.test(flag.words) && page.isOfListing(flag))
  );
}

function hasContent(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isJsonObject(value))
    return 'href' in value || 'url' in value ? isGiven(linkIn(value)) : Object.values(value).some(hasContent);
  return isGiven(value) && !/^(0|-1|false|none|nil|undefined|end|done)$/i.test(textOf(value));
}

/** An object like `cursor: {next, prev}` is judged by its keys, and one like `LastEvaluatedKey` as a whole. */
function isGroup(value: unknown): boolean {
  const isPagingKey = (words: string): boolean =>
    [NEXT, CURSOR, /^has |^prev|^before$/].some((each) => each.test(words));
  return isJsonObject(value) && Object.keys(value).map(wordsOf).some(isPagingKey);
}

/** Whether it is the listing's own URL with a higher page or offset, whatever its name. */
function linksAhead(page: Page, value: unknown): boolean {
  const link = linkIn(value);
  if (!isLink(link) || !link.includes('=') || !URL.canParse(link, page.url)) return false;
  const [own, other] = [new URL(page.url), new URL(link, page.url)];
  if (own.pathname !== other.pathname) return false;
  return [...other.searchParams].some(([name, number]) => {
    const words = wordsOf(name);
    const isPage = PAGE_PARAM.test(words);
    return (isPage || OFFSET_PARAM.test(words)) && numberOf(number) > Number(own.searchParams.get(name) ?? 1);
  });
}

function linksToItself({ url, request }: Page, value: unknown): boolean {
  const link = linkIn(value);
  return isLink(link) && URL.canParse(link, url) && new URL(link, url).href === request.url;
}

function pointsAhead(page: Page, field: Field, isFollowing: boolean): boolean {
  const { path, words, value, parent } = field;
  // The items may be called anything.
  if (`${page.itemsField?.path}.`.startsWith(`${path}.`)) return false;
  if (!hasContent(value) || truthOf(value, words) !== undefined || isGroup(value)) return false;
  if (isOtherMatter(words)) return false;
  if (page.size === 0 && linksToItself(page, value)) return false;
  if (NEXT.test(words) && !/prev|backward/.test(words)) return !isBackward(page.request);
  if (BACKWARD.test(words)) return isBackward(page.request) && !isFollowing && /prev|before/.test(words);
  if (isFollowing) return false;
  if (CURSOR.test(words))
    return !/\b(count|total|size|type)\b/.test(words) && !(page.size === 0 && /scroll/.test(words));
  const isToken = typeof value === 'string' && Number.isNaN(numberOf(value));
  if (
    isToken &&
    (/^(offset|page info)$/.test(words) || (/^(token|key|state)$/.test(words) && /pag|cursor/i.test(parent)))
  )
    return true;
  if (isToken && words === 'position' && parent === page.itemsField?.parent)
    return page.at(`${parent}id`) === undefined;
  return page.number === 1 && linksAhead(page, value);
}

/** Each link of the header, searched with no parser, so that a header which can't be parsed still counts. */
function hasNextLink(page: Page): boolean {
  return textOf(page.at('header:link') ?? '')
    .split('<')
    .some((link) => /;\s*rel\s*=\s*("[^"]*|'[^']*)?\bnext\b/i.test(link) && !/results="false"/.test(link));
}

/**
 * Where it has a link or a cursor to a next page. Once a job `isFollowing` a way, that way tells where the listing ends,
 * and only a name that plainly points ahead still counts.
 */
export function pointersOf(page: Page, isFollowing: boolean): string[] {
  const ended = flagsOf(page).filter(({ words, hasMore }) => !hasMore && (DEFINITE.test(words) || words === 'done'));
  return page.fields
    .filter((field) => pointsAhead(page, field, isFollowing) && !isSent(page.request, field.value))
    .filter(
      ({ parent }) => !ended.some((flag) => parent === flag.parent || (flag.parent && parent.startsWith(flag.parent))),
    )
    .map(({ path }) => path)
    .concat(hasNextLink(page) ? ['header:link'] : []);
}

/** Google and X leave the items out of a listing that has none. */
export function isEmptyListing(page: Page): boolean {
  return (
    !page.items &&
    (page.keys?.length === 0 ||
      page.at('kind') !== undefined ||
      [page.at('meta.result_count'), page.at('resultSizeEstimate')].includes(0))
  );
}
