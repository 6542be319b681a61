// Listings as vendors page them. Each knows one parameter, and sends its first page again for any other.
export const ITEMS = Array.from({ length: 7 }, (_, index) => ({ id: `i${index}` }));
const SIZE = 3;
const token = (from) => `t+${from}/=`;
const fromToken = (text) => Number(/^t\+(\d+)\/=$/.exec(text ?? '')?.[1] ?? 0);

function slice(from) {
  return { items: ITEMS.slice(from, from + SIZE), more: from + SIZE < ITEMS.length, next: from + SIZE };
}
const byToken =
  (param, shape) =>
  ({ query, body }) => {
    const { items, more, next } = slice(fromToken(body ? body[param] : query.get(param)));
    return { body: shape(items, more ? token(next) : undefined, more) };
  };
const byUrl =
  (shape) =>
  ({ query, base }) => {
    const { items, more, next } = slice(Number(query.get('from')));
    return shape(items, more ? `${base}?from=${next}` : undefined, `${base}?from=${next}`);
  };
const inBody = (shape) => byUrl((...parts) => ({ body: shape(...parts) }));
const byId =
  (param, shape) =>
  ({ query }) => {
    const { items, more } = slice(ITEMS.findIndex(({ id }) => id === query.get(param)) + 1);
    return { body: { ...shape(items), data: items, has_more: more } };
  };
const withLink = (shape) =>
  byUrl((items, next, any) => ({
    body: shape(items),
    headers: { link: next ? `<${next}>; rel="next", <${any},a>; rel="last"` : `<${any}>; rel="first"` },
  }));
/** Its second page is empty, and is not the end. */
const withGap = (param, shape) => (request) =>
  request.query.get(param) === token(3)
    ? { body: shape([], `${token(3)}!`) }
    : byToken(param, shape)({ query: new URLSearchParams({ [param]: request.query.get(param)?.replace('!', '') }) });

/** `[name, the PATH of its items, its answer, the body that is posted]` */
export const PAGED_APIS = [
  ['GitHub', '.', withLink((items) => items)],
  ['Shopify', 'products', withLink((products) => ({ products }))],
  [
    'GraphQL',
    'data.viewer.repos.nodes',
    ({ body }) => {
      const { items, more, next } = slice(fromToken(body.variables?.c));
      return {
        body: {
          data: { viewer: { repos: { nodes: items, pageInfo: { endCursor: token(next), hasNextPage: more } } } },
        },
      };
    },
    {
      query:
        'query($c: String) { viewer { repos: repositories(first: 3, q: "(a)", after: $c) { nodes { id } pageInfo { endCursor hasNextPage } } } }',
    },
  ],
  ['Django REST framework', 'results', inBody((results, next = null) => ({ count: 7, next, results }))],
  ['Spotify', 'tracks.items', inBody((items, next = null) => ({ tracks: { items, next, total: 7 } }))],
  ['JSON:API', 'data', inBody((data, href) => ({ data, links: href ? { next: { href } } : {} }))],
  [
    'Zendesk',
    'tickets',
    inBody((tickets, next, any) => ({ tickets, meta: { has_more: Boolean(next) }, links: { next: any } })),
  ],
  ['Zendesk by offset', 'tickets', inBody((tickets, next = null) => ({ tickets, next_page: next }))],
  ['Microsoft Graph', 'value', inBody((value, next) => ({ value, '@odata.nextLink': next }))],
  [
    'Salesforce',
    'records',
    inBody((records, next) => ({
      totalSize: 7,
      done: !next,
      records,
      nextRecordsUrl: next?.replace(/^http:..[^/]+/, ''),
    })),
  ],
  ['Stripe', 'data', byId('starting_after', () => ({ object: 'list', url: '/v1/customers' }))],
  [
    'Stripe search',
    'data',
    byToken('page', (data, next = null, more) => ({ object: 'search_result', data, has_more: more, next_page: next })),
  ],
  ['Stripe v2', 'data', inBody((data, next = null) => ({ data, next_page_url: next }))],
  ['OpenAI', 'data', byId('after', (items) => ({ object: 'list', last_id: items.at(-1).id }))],
  ['OpenAI with no last_id', 'data', byId('after', () => ({ object: 'list' }))],
  ['Anthropic', 'data', byId('after_id', (items) => ({ last_id: items.at(-1).id }))],
  ['one that looks like Anthropic', 'data', byId('starting_after', () => ({}))],
  [
    'Google',
    'files',
    withGap('pageToken', (files, nextPageToken) => ({
      kind: 'list',
      ...(files.length > 0 && { files }),
      nextPageToken,
    })),
  ],
  ['Jira', 'issues', byToken('nextPageToken', (issues, nextPageToken) => ({ issues, nextPageToken }))],
  [
    'Slack',
    'members',
    byToken('cursor', (members, next = '') => ({ ok: true, members, response_metadata: { next_cursor: next } })),
  ],
  [
    'Notion',
    'results',
    byToken('start_cursor', (results, next = null, more) => ({
      object: 'list',
      results,
      next_cursor: next,
      has_more: more,
    })),
    {},
  ],
  [
    'HubSpot',
    'results',
    byToken('after', (results, after) => ({ total: 7, results, paging: after && { next: { after } } })),
    { limit: 3 },
  ],
  ['Airtable', 'records', byToken('offset', (records, offset) => ({ records, offset }))],
  ['Kubernetes', 'items', withGap('continue', (items, next = '') => ({ metadata: { continue: next }, items }))],
  [
    'X',
    'data',
    byToken('pagination_token', (data, next) => ({ data, meta: { result_count: data.length, next_token: next } })),
  ],
  [
    'OpenAlex',
    'results',
    (request) =>
      byToken('cursor', (results, next = null) => ({
        meta: { count: 7, per_page: 3, next_cursor: request.query.has('cursor') ? next : null },
        results,
      }))(request),
  ],
  [
    'Crossref, whose cursor never changes',
    'message.items',
    ({ query, state }) => {
      state.from = query.get('cursor') === 'same' ? state.from + SIZE : 0;
      const message = { 'total-results': 7, 'items-per-page': SIZE, items: slice(state.from).items };
      return { body: { message: { ...message, ...(query.has('cursor') && { 'next-cursor': 'same' }) } } };
    },
  ],
];
