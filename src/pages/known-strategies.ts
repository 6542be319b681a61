// The pagination conventions that `--paginate` recognises without `--next`.
import LinkHeader from 'http-link-header';
import { isJsonObject, jsonText } from '../input/fields.js';
import { urlInHeader } from '../job/http-task.js';
import { BadJobError } from '../support/errors.js';
import { graphqlConnection } from './graphql.js';
import type { Page } from './page.js';
import { paramOf, paramsOf } from './page-request.js';
import { END, type NextPage, type PagingStrategy, toParams, toUrl } from './strategy.js';
import { itemRangeOf } from './totals.js';
import { hasValue, isLink, linkIn, objectsIn } from './values.js';

/** PATHs at which APIs put the next page's URL. */
const URL_PATHS = [
  'next', // Django REST framework, Spotify
  'links.next', // JSON:API, Zendesk
  '_links.next', // HAL
  '@odata.nextLink', // Microsoft Graph
  'nextLink', // Azure
  'nextRecordsUrl', // Salesforce
  'next_page_url', // Stripe v2
  'next_page', // Zendesk
  'next_url',
  'paging.next',
  'pagination.next',
  'meta.next',
  'info.next',
];

/** Matches the words of any other key for the next page's URL: Twilio's `next_page_uri`, `odata.nextLink`, a `rel`. */
const NEXT_URL = /^(odata |hydra |link |links |pagination )?next( ?(page|records|results))?( ?(url|uri|link|href))?$/;

/** Where an API puts its continuation token, and how the token is sent back. */
interface TokenRule {
  path: string;
  /** The request parameters that may take the token, the likeliest first. */
  params: string[];
  /** If the page has the key `sign`, try `param` first. */
  first?: [sign: string, param: string];
  /** The value counts as a token only if it is a string and the page also has this PATH. */
  needs?: string;
  isObject?: boolean;
}

const TOKEN_RULES: readonly TokenRule[] = [
  { path: 'next_page', params: ['page'] }, // Stripe search
  { path: 'nextPageToken', params: ['pageToken', 'nextPageToken'], first: ['issues', 'nextPageToken'] }, // Google; Jira
  { path: 'next_page_token', params: ['page_token', 'next_page_token'] },
  { path: 'response_metadata.next_cursor', params: ['cursor'] }, // Slack
  { path: 'next_cursor', params: ['cursor', 'start_cursor'], first: ['results', 'start_cursor'] }, // Notion
  { path: 'nextCursor', params: ['cursor'] },
  { path: 'paging.next.after', params: ['after'] }, // HubSpot
  { path: 'offset', params: ['offset'], needs: 'records' }, // Airtable
  { path: 'metadata.continue', params: ['continue'] }, // Kubernetes
  { path: 'meta.next_token', params: ['pagination_token', 'next_token'] }, // X
  { path: 'meta.next_cursor', params: ['cursor'] }, // OpenAlex
  { path: 'NextToken', params: ['NextToken'] }, // AWS
  { path: 'nextToken', params: ['nextToken'] },
  { path: 'PaginationToken', params: ['PaginationToken'] }, // Cognito
  { path: 'LastEvaluatedKey', params: ['ExclusiveStartKey'], isObject: true }, // DynamoDB
  { path: 'NextContinuationToken', params: ['continuation-token'] }, // S3
  { path: 'NextMarker', params: ['marker', 'Marker'] }, // S3, Azure Storage; Lambda
  { path: 'pageToken', params: ['pageToken'], needs: 'totalRows' }, // BigQuery
  { path: 'nextCursorMark', params: ['cursorMark'] }, // Solr
  { path: 'data.after', params: ['after'], needs: 'data.children' }, // Reddit
  { path: 'additional_data.pagination.next_start', params: ['start'] }, // Pipedrive
  { path: 'additional_data.next_cursor', params: ['cursor'] }, // Pipedrive v2
  { path: 'position', params: ['position'], needs: 'item' }, // API Gateway
  { path: 'end', params: ['from'], needs: 'chunk' }, // Matrix
  { path: 'nextPage', params: ['page'] }, // mongoose-paginate
  { path: 'header:x-next-page', params: ['page'] }, // GitLab
  { path: 'header:x-ms-continuationtoken', params: ['continuationToken'] }, // Azure DevOps
  { path: 'header:x-ms-continuation', params: ['header:x-ms-continuation'] }, // Cosmos DB
  { path: 'header:sforce-locator', params: ['locator'] }, // Salesforce bulk queries
];

/** APIs that return a cursor only if asked with `cursor=*`. Each row has the PATHs of the total and the page size. */
const CURSOR_ON_REQUEST = [
  ['meta.count', 'meta.per_page'], // OpenAlex
  ['message.total-results', 'message.items-per-page'], // Crossref
] as const;

/**
 * Removes parameters with no value, like `crossorigin`. The Link parser takes the text after such a parameter for its
 * value, and so loses a link.
 */
function withoutBareParameters(header: string): string {
  return header.replace(/(<[^<>]*>|"(?:[^"\\]|\\.)*")|;\s*[\w*-]*\s*(?=[;,]|$)/g, '$1');
}

const linkHeader: PagingStrategy = {
  name: 'in the Link header',
  follow(page: Page): NextPage | undefined {
    if (typeof page.at('header:link') !== 'string') return undefined;
    const text = urlInHeader(String([page.output.attempt.reply?.headers.link].flat()));
    let links: LinkHeader;
    try {
      links = LinkHeader.parse(withoutBareParameters(text));
    } catch {
      if (!/rel="?next/i.test(text)) return undefined;
      throw new BadJobError("it has a next page, in a Link header that can't be read. Say where it is with --next");
    }
    const [next] = links.rel('next');
    // Sentry always sends a next link, and marks it `results="false"` on the last page.
    if (next) return next.results === 'false' ? END : toUrl(page, next.uri);
    return ['prev', 'previous', 'first', 'last'].some((name) => links.has('rel', name)) ? END : undefined;
  },
};

function urlAt(path: string): PagingStrategy {
  return {
    name: `the URL at ${path}`,
    follow(page: Page): NextPage | undefined {
      const link = linkIn(page.at(path));
      return isLink(link) ? toUrl(page, link) : undefined;
    },
  };
}

/** Spotify's search puts the whole listing under one key. */
const wrappedUrl: PagingStrategy = {
  name: 'the URL beside the items',
  follow(page: Page): NextPage | undefined {
    const holder = objectsIn(page.value, 1).find(({ object }) => page.items && object.items === page.items);
    const link = holder && page.at(`${holder.path}next`);
    return isLink(link) ? toUrl(page, link) : undefined;
  },
};

const namedUrl: PagingStrategy = {
  name: 'the URL that is named next',
  follow(page: Page): NextPage | undefined {
    const fields = page.fields.filter((field) => NEXT_URL.test(field.words) && page.describesListing(field));
    // STAC may ask for a POST with a body of its own, which the URL alone doesn't give.
    const plain = fields.filter(({ value }) => !(isJsonObject(value) && (value.body || value.headers)));
    const link = plain.map(({ value }) => linkIn(value)).find(isLink);
    return link === undefined ? undefined : toUrl(page, link);
  },
};

/** MediaWiki returns an object of parameters, all of which must be sent back. */
const continuation: PagingStrategy = {
  name: 'the parameters at continue',
  omitsItems: true,
  follow(page: Page): NextPage | undefined {
    const params = page.at('continue');
    if (!isJsonObject(params) || typeof params.continue !== 'string') return undefined;
    return { candidates: [{ param: 'continue', json: jsonText(params), isSpread: true }] };
  },
};

function tokenAt({ path, params, first, needs, isObject = false }: TokenRule): PagingStrategy {
  return {
    name: `the token at ${path}`,
    omitsItems: true,
    follow(page: Page): NextPage | undefined {
      const token = page.at(path);
      if (
        !hasValue(token) ||
        isJsonObject(token) !== isObject ||
        (needs && (typeof token !== 'string' || !page.at(needs)))
      )
        return undefined;
      return toParams([...new Set([...(first && page.at(first[0]) ? [first[1]] : []), ...params])], token);
    },
  };
}

const crossref: PagingStrategy = {
  name: 'the token at message.next-cursor',
  follow(page: Page): NextPage | undefined {
    const token = page.at('message.next-cursor');
    if (!hasValue(token)) return undefined;
    // Crossref's cursor is never null, so only a short page marks the end.
    const isShort = page.isEmpty || (page.items?.length ?? 0) < page.numberAt('message.items-per-page');
    return isShort ? { ...END, spentCursor: 'message.next-cursor' } : toParams(['cursor'], token);
  },
};

const firstCursor: PagingStrategy = {
  name: 'to be asked for with cursor=*',
  follow(page: Page): NextPage | undefined {
    const isTruncated = CURSOR_ON_REQUEST.some(
      ([total, size]) => page.numberAt(total) > (page.items?.length ?? 0) && page.numberAt(size) > 0,
    );
    const hasPosition = ['cursor', 'page', 'offset'].some((name) => paramOf(page.request, name) !== undefined);
    return isTruncated && !hasPosition ? { ...toParams(['cursor'], '*'), startsOver: true } : undefined;
  },
};

const pageNumber: PagingStrategy = {
  name: 'the page number at next',
  follow(page: Page): NextPage | undefined {
    if (typeof page.at('next') !== 'number') return undefined;
    const given = Object.keys(paramsOf(page.request)).filter((name) => /^_?page$/.test(name));
    return toParams(given.length > 0 ? given : ['page', '_page'], page.at('next'));
  },
};

const lastId: PagingStrategy = {
  name: 'after the last id',
  follow(page: Page): NextPage | undefined {
    const last = page.items?.at(-1);
    const id = page.at('last_id') ?? (isJsonObject(last) ? last.id : undefined);
    // The request pages backward, so the last id does not lead to the next page.
    if (['ending_before', 'before', 'before_id'].some((name) => paramOf(page.request, name))) return undefined;
    if (page.at('has_more') !== true || !hasValue(id)) return undefined;
    // Stripe, OpenAI and Anthropic use different parameters, and only these fields tell their responses apart.
    const likeliest = page.at('url') ? 'starting_after' : page.at('object') === 'list' ? 'after' : 'after_id';
    return toParams([...new Set([likeliest, 'after', 'starting_after', 'after_id'])], id);
  },
};

/** PostgREST gives no total unless it is asked to count. Without a total, only an empty page shows the end. */
const contentRange: PagingStrategy = {
  name: 'after the Content-Range',
  overshoots: true,
  follow(page: Page): NextPage | undefined {
    const range = itemRangeOf(page);
    if (!range || !page.items) return undefined;
    const { unit, end, total } = range;
    if (page.isEmpty || end >= total || Number.isNaN(end)) return END;
    const byHeader = toParams(['header:range'], `${unit && `${unit}=`}${end}-${end + page.items.length - 1}`);
    return page.request.headers.range
      ? byHeader
      : { candidates: [...toParams(['offset'], end).candidates, ...byHeader.candidates] };
  },
};

/** Tried in order on a job's first page. The first strategy that finds a next page is used for the whole job. */
export const KNOWN_STRATEGIES: readonly PagingStrategy[] = [
  linkHeader,
  graphqlConnection,
  ...URL_PATHS.map(urlAt),
  wrappedUrl,
  namedUrl,
  ...TOKEN_RULES.map(tokenAt),
  continuation,
  crossref,
  pageNumber,
  lastId,
  firstCursor,
  contentRange,
];
