// Finds signs in a page that more pages follow: flags like `has_more`, links and cursors. It goes only by the words in
// field names, so it also finds signs that no paging strategy can follow.
import { isJsonObject } from '../input/fields.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { isBackward, OFFSET_PARAM, PAGE_PARAM, wasSentIn } from './request-position.js';
import { hasValue, isLink, linkIn, numberOf, textOf, wordsOf } from './values.js';

/** Names of flags that are true when more follows. */
const MORE =
  /\bmore\b|hasmore|more(results|items|data|pages|records|rows|available)|next(?!js|cloud)|truncat|incomplete|partial|exceed|overflow|remaining|continu|\b(capped|clipped|timed out|cut off|limit (reached|hit)|(reached|hit) limit)\b|\b(additional|further|another|other) (pages?|results|items|records|rows|data|entries)|\bhas (after|older|following|further|additional)/;
/** Names of flags that are true on the last page. */
const LAST =
  /^(\w+ )?(is ?)?(last|final)( ?(page|batch|chunk))?$|^((is|all|job|list|listing|results?|scan|query|search) )?(done|complete|completed|finished|exhausted|eof|end)$|\bend ?of ?\w+|\b(reached|at) end\b|\bend reached\b/;
/**
 * Flags that are trusted when they say that the listing has ended. Others, like `truncated` or `has_more_comments`, may
 * be about something else.
 */
const DEFINITE =
  /^(has ?)?(more|next)( ?(pages?|results|items|records|rows|data|entries))?( available| in collection)?$|^(is ?)?(last|final)( ?page)?$|^end ?of ?(stream|list|results|data)$|^is ?truncated$|^has previous page$/;

/** Names of values that point to a next page. */
const NEXT =
  /next(?!js|cloud)|continu(e|ation)|resum(e|ption)|last ?evaluated|unprocessed|\b(following|subsequent) page|\bolder (url|uri|link|href|token|results|items)\b|\bmore\b/;
/** Names of cursors, which may point to a next page but may also be present on the last page. */
const CURSOR =
  /cursor|marker(?!s)|bookmark(?!s)|locator|scroll|pag(e|ing|ination) ?(token|state|key|handle|context|ref)|\bafter\b|\b(forward|older|seek|iterator)\b|\blast (key|seen|row key|sort)|\b(start|offset) (key|token)|skip ?token/;
const BACKWARD = /prev|\b(before|backwards?|newer|first|self|current|this)\b|^start ?cursor/;
/** Words which show that a name is about something other than paging, such as the next event in time. */
const UNRELATED =
  /\b(sync|delta|retry|rate|quota|reset|refresh|poll|polling|expires?|expiry|update|updated|created|modified|run|billing|payment|invoice|charge|due|renewal|scheduled?|check|steps?|actions?|version|release|episode|hop|cache|router|learn|info|error)\b|ratelimit/;
const PAGING = /\b(page|cursor)\b|pag(ing|ination)|continuation/;

/** Whether a name's `words` are unrelated to paging, like `next_billing_date` or `Retry-After`. */
function isUnrelated(words: string): boolean {
  return UNRELATED.test(words) && !PAGING.test(words);
}

/** Names of messages that may say in a sentence that the listing was truncated. */
const REMARK = /\b(warnings?|notices?|notes?|messages?|msg|infos?)$/;
const TRUNCATION_NOTICE =
  /(?<!\b(not|no) )\b(truncated|(partial|incomplete) (results?|response|data)|results? (\w+ ){1,2}(incomplete|partial|limited|capped)|only the first \d+|more (results|items|records|rows) (are )?available)/i;
const MAX_REMARKS = 16;
/** PATHs of flags that are inside the items, but describe the listing. */
const INNER_FLAGS = ['results.-1.partial', 'results.-1.series.-1.partial']; // InfluxDB

function saysTruncated(page: Page, { words, value }: Field): boolean {
  if (!REMARK.test(words) || value === page.items || page.size === undefined) return false;
  const remarks: unknown[] = Array.isArray(value) ? (value.length > MAX_REMARKS ? [] : Array.from(value)) : [value];
  // An entry with an id is a record, such as a chat message, and not a warning.
  const texts = remarks.map((remark) => (isJsonObject(remark) && !('id' in remark) ? remark.message : remark));
  return texts.some((text) => typeof text === 'string' && TRUNCATION_NOTICE.test(text));
}

/**
 * Finds flags inside the items. Gerrit marks the last item with `_more_changes`. A key that several items have is item
 * data, and not a flag.
 */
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

/** Reads a flag's value in any of its common spellings. Undefined if the value is not a flag. */
function booleanOf(value: unknown, words: string): boolean | undefined {
  if (typeof value === 'boolean') return value;
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value);
  if (/^(true|false|yes|no)$/i.test(text)) return /^[ty]/i.test(text);
  // Google Datastore sends NO_MORE_RESULTS, or one of several constants that mean the opposite.
  if (/\bmore\b/.test(words) && /^[A-Z_]{2,}$/.test(text)) return !/^NO(NE|_|$)/.test(text);
  return /^[01YN]$/.test(text) && /\b(has|is|more|truncated)\b/.test(words) ? /[1Y]/.test(text) : undefined;
}

function flagsOf(page: Page): Array<Field & { hasMore: boolean }> {
  const isPagingBackward = isBackward(page.request);
  return page.fields.flatMap((field) => {
    const { words, value } = field;
    if (saysTruncated(page, field) && page.describesListing(field)) return [{ ...field, hasMore: true }];
    const truth = booleanOf(value, words);
    if (truth === undefined || isUnrelated(words)) return [];
    if (/prev|\bbefore\b/.test(words)) return isPagingBackward ? [{ ...field, hasMore: truth }] : [];
    // When paging backward, a next page is one that has already been fetched.
    if (isPagingBackward && page.number > 1 && /next/.test(words)) return [];
    if (MORE.test(words)) return [{ ...field, hasMore: truth !== /\b(no|not)\b/.test(words) }];
    // `done: false` on a single resource is about that resource, not about paging.
    const isOfPages = page.size !== undefined || /last|end ?of/.test(words);
    return LAST.test(words) && isOfPages ? [{ ...field, hasMore: !truth }] : [];
  });
}

/** The PATHs of the flags and warnings which state that more pages follow. */
export function hasMoreFlagsOf(page: Page): string[] {
  return flagsOf(page)
    .flatMap(({ hasMore, path }) => (hasMore ? [path] : []))
    .concat(flagsInItems(page));
}

/** Whether a flag states that this is the last page. Some APIs still send a link or a cursor on that page. */
export function saysLast(page: Page): boolean {
  const flags = flagsOf(page);
  return (
    flags.every(({ hasMore }) => !hasMore) &&
    flags.some((flag) => DEFINITE.test(flag.words) && page.describesListing(flag))
  );
}

function hasContent(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isJsonObject(value))
    return 'href' in value || 'url' in value ? hasValue(linkIn(value)) : Object.values(value).some(hasContent);
  return hasValue(value) && !/^(0|-1|false|none|nil|undefined|end|done)$/i.test(textOf(value));
}

/**
 * Whether an object groups several paging fields, like `cursor: {next, prev}`. Such an object is judged key by key,
 * whereas one like `LastEvaluatedKey` is judged as a whole.
 */
function isGroup(value: unknown): boolean {
  const isPagingKey = (words: string): boolean =>
    [NEXT, CURSOR, /^has |^prev|^before$/].some((each) => each.test(words));
  return isJsonObject(value) && Object.keys(value).map(wordsOf).some(isPagingKey);
}

/** Whether a value is the listing's own URL with a higher page number or offset. */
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
  // The field that holds the items is never a pointer, whatever its name.
  if (`${page.itemsField?.path}.`.startsWith(`${path}.`)) return false;
  if (!hasContent(value) || booleanOf(value, words) !== undefined || isGroup(value)) return false;
  if (isUnrelated(words)) return false;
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

/** Searches the Link header for `rel=next` without a parser, so that a malformed header still counts. */
function hasNextLink(page: Page): boolean {
  return textOf(page.at('header:link') ?? '')
    .split('<')
    .some((link) => /;\s*rel\s*=\s*("[^"]*|'[^']*)?\bnext\b/i.test(link) && !/results="false"/.test(link));
}

/**
 * The PATHs of the links and cursors that point to a next page. If the job already follows a paging strategy
 * (`isFollowing`), that strategy decides where the listing ends, and only names that clearly mean "next" count.
 */
export function nextPointersOf(page: Page, isFollowing: boolean): string[] {
  const ended = flagsOf(page).filter(({ words, hasMore }) => !hasMore && (DEFINITE.test(words) || words === 'done'));
  return page.fields
    .filter((field) => pointsAhead(page, field, isFollowing) && !wasSentIn(page.request, field.value))
    .filter(
      ({ parent }) => !ended.some((flag) => parent === flag.parent || (flag.parent && parent.startsWith(flag.parent))),
    )
    .map(({ path }) => path)
    .concat(hasNextLink(page) ? ['header:link'] : []);
}

/** Whether a page with no array is an empty listing. Google and X leave the array out when there are no items. */
export function isEmptyListing(page: Page): boolean {
  return (
    !page.items &&
    (page.keys?.length === 0 ||
      page.at('kind') !== undefined ||
      [page.at('meta.result_count'), page.at('resultSizeEstimate')].includes(0))
  );
}
