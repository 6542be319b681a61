import LinkHeader from 'http-link-header';
import { isJsonObject } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';
import { graphqlConnection } from './graphql.js';
import { isGiven, objectsIn, type Page } from './page.js';
import { paramNamesOf, paramOf } from './turn.js';
import { END, isLink, type Lead, toParams, toUrl, type Way } from './way.js';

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

/** Where a token is, and the parameters that it may go back as. With `first`, that one is the likeliest. */
const TOKENS: ReadonlyArray<{ path: string; params: string[]; first?: [sign: string, param: string]; needs?: string }> =
  [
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
  ];

/** These give a cursor only when asked with `cursor=*`. Each row has where the total and the page's size are. */
const CURSOR_ON_REQUEST = [
  ['meta.count', 'meta.per_page'], // OpenAlex
  ['message.total-results', 'message.items-per-page'], // Crossref
] as const;

const linkHeader: Way = {
  name: 'in the Link header',
  follow(page: Page): Lead | undefined {
    const text = page.output.header('link');
    if (!text) return undefined;
    let links: LinkHeader;
    try {
      links = LinkHeader.parse(text);
    } catch {
      if (!/rel="?next/i.test(text)) return undefined;
      throw new BadJobError("it has a next page, in a Link header that can't be read. Say where it is with --next");
    }
    const [next] = links.rel('next');
    // Sentry always has a next link, and marks the one that leads to nothing.
    if (next) return next.results === 'false' ? END : toUrl(page, next.uri);
    return ['prev', 'previous', 'first', 'last'].some((name) => links.has('rel', name)) ? END : undefined;
  },
};

export function linkIn(value: unknown): unknown {
  return isJsonObject(value) ? (value.href ?? value.uri ?? value.url) : value;
}

function urlAt(path: string): Way {
  return {
    name: `the URL at ${path}`,
    follow(page: Page): Lead | undefined {
      const link = linkIn(page.at(path));
      return isLink(link) ? toUrl(page, link) : undefined;
    },
  };
}

/** Spotify's search puts the whole listing under one key. */
const wrappedUrl: Way = {
  name: 'the URL beside the items',
  follow(page: Page): Lead | undefined {
    const link = objectsIn(page.output.value, 1).find(({ object }) => page.items && object.items === page.items)?.object
      .next;
    return isLink(link) ? toUrl(page, link) : undefined;
  },
};

function tokenAt({ path, params, first, needs }: (typeof TOKENS)[number]): Way {
  return {
    name: `the token at ${path}`,
    omitsItems: true,
    follow(page: Page): Lead | undefined {
      const token = page.at(path);
      if (!isGiven(token) || isJsonObject(token) || (needs && (typeof token !== 'string' || !page.at(needs))))
        return undefined;
      return toParams([...new Set([...(first && page.at(first[0]) ? [first[1]] : []), ...params])], token);
    },
  };
}

const crossref: Way = {
  name: 'the token at message.next-cursor',
  follow(page: Page): Lead | undefined {
    const token = page.at('message.next-cursor');
    if (!isGiven(token)) return undefined;
    // The cursor is never null.
    const isShort = page.isEmpty || (page.items?.length ?? 0) < page.numberAt('message.items-per-page');
    return isShort ? END : toParams(['cursor'], token);
  },
};

const firstCursor: Way = {
  name: 'to be asked for with cursor=*',
  follow(page: Page): Lead | undefined {
    const isCut = CURSOR_ON_REQUEST.some(
      ([total, size]) => page.numberAt(total) > (page.items?.length ?? 0) && page.numberAt(size) > 0,
    );
    const isPlaced = ['cursor', 'page', 'offset'].some((name) => paramOf(page.request, name) !== undefined);
    return isCut && !isPlaced ? { ...toParams(['cursor'], '*'), startsOver: true } : undefined;
  },
};

const pageNumber: Way = {
  name: 'the page number at next',
  follow(page: Page): Lead | undefined {
    if (typeof page.at('next') !== 'number') return undefined;
    const given = paramNamesOf(page.request).filter((name) => /^_?page$/.test(name));
    return toParams(given.length > 0 ? given : ['page', '_page'], page.at('next'));
  },
};

const lastId: Way = {
  name: 'after the last id',
  follow(page: Page): Lead | undefined {
    const last = page.items?.at(-1);
    const id = page.at('last_id') ?? (isJsonObject(last) ? last.id : undefined);
    // It goes backwards.
    if (['ending_before', 'before', 'before_id'].some((name) => paramOf(page.request, name))) return undefined;
    if (page.at('has_more') !== true || !isGiven(id)) return undefined;
    // Stripe, OpenAI and Anthropic look alike but for these.
    const likeliest = page.at('url') ? 'starting_after' : page.at('object') === 'list' ? 'after' : 'after_id';
    return toParams([...new Set([likeliest, 'after', 'starting_after', 'after_id'])], id);
  },
};

/** The first that a job's first page shows a sign of is followed to the end. */
export const KNOWN_WAYS: readonly Way[] = [
  linkHeader,
  graphqlConnection,
  ...URL_PATHS.map(urlAt),
  wrappedUrl,
  ...TOKENS.map(tokenAt),
  crossref,
  pageNumber,
  lastId,
  firstCursor,
];
