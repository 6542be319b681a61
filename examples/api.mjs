// A tiny API for the README's recipes. It allows 5 requests a second, and says so in its headers.
//
//   node examples/api.mjs [PORT] &
//   seq 20 | throttle fetch --url 'http://127.0.0.1:3000/items/{}'
import { createServer } from 'node:http';

const LIMIT = 5;
const LIFETIME_MS = 600_000;
const TOKEN_LIFETIME_MS = 2000;
const CUSTOMERS = ['Bakery', 'Brewery', 'Dairy', 'Mill', 'Orchard'].map((name, index) => ({
  id: `cus_${index + 1}`,
  name,
}));
const JOB_MS = 1500;
const readyAt = [];
let labelled = 0;
let window = { endsAt: 0, used: 0 };

/** Like a real model, it sometimes writes broken JSON: here, every second time. */
function labelOf(prompt) {
  const json = JSON.stringify({ label: prompt.includes('prize') ? 'spam' : 'ham' });
  return ++labelled % 2 === 0 ? json.slice(0, -3) : json;
}

/** Returns the status and the JSON body of the response to a request that is within the limit. */
function answer({ pathname: path, searchParams: query }, { authorization = '' }, sent) {
  if (path === '/v1/chat/completions') {
    const usage = { prompt_tokens: Math.ceil(sent.length / 4), completion_tokens: 6 };
    const content = sent.includes('in JSON') ? labelOf(sent) : 'This mock model does not know.';
    return [200, { choices: [{ message: { content } }], usage }];
  }
  if (path === '/v1/embeddings') {
    const { input } = JSON.parse(sent);
    if (input.length > 100 || input.includes('')) return [400, { error: 'send up to 100 texts, and no empty one' }];
    return [200, { data: input.map((text, index) => ({ index, embedding: [text.length, text.charCodeAt(0)] })) }];
  }
  if (path === '/jobs') return [202, { id: readyAt.push(Date.now() + JOB_MS), status: 'queued' }];
  if (path.startsWith('/jobs/')) {
    const id = Number(path.split('/')[2]);
    return [
      200,
      Date.now() < readyAt[id - 1] ? { status: 'processing' } : { status: 'completed', result_url: `/results/${id}` },
    ];
  }
  if (path === '/videos') {
    const found = (query.get('id') ?? '').split(',').filter((id) => id !== 'gone');
    return [200, { items: found.sort().map((id) => ({ id, title: `Video ${id}` })) }];
  }
  if (path === '/customers') {
    const from = CUSTOMERS.findIndex(({ id }) => id === query.get('starting_after')) + 1;
    return [
      200,
      { object: 'list', url: path, data: CUSTOMERS.slice(from, from + 2), has_more: from + 2 < CUSTOMERS.length },
    ];
  }
  if (path === '/users/nobody') return [404, { error: 'no such user' }];
  if (path.startsWith('/users/')) return [200, { path, followers: 7 * path.length, plan: { name: 'free' } }];
  if (path.startsWith('/private/') && !(Number(authorization.split('-')[1]) > Date.now()))
    return [401, { error: 'the token has expired' }];
  return [200, { path }];
}

const server = createServer(async (request, response) => {
  const sent = Buffer.concat(await request.toArray().catch(() => []));
  const url = new URL(request.url, 'http://localhost');
  if (url.pathname === '/token') return response.end(`token-${Date.now() + TOKEN_LIFETIME_MS}\n`);
  const now = performance.now();
  if (now >= window.endsAt) window = { endsAt: now + 1000, used: 0 };
  const [status, body] =
    ++window.used <= LIMIT ? answer(url, request.headers, sent) : [429, { error: 'too many requests' }];
  response.writeHead(status, {
    'content-type': 'application/json',
    'ratelimit-policy': `"api";q=${LIMIT};w=1`,
    ratelimit: `"api";r=${Math.max(0, LIMIT - window.used)};t=1`,
  });
  response.end(JSON.stringify(body));
});
server.listen(Number(process.argv[2] ?? 3000), '127.0.0.1', () => {
  console.error(`http://127.0.0.1:${server.address().port} allows ${LIMIT} requests a second, for the next 10 minutes`);
});
setTimeout(() => process.exit(), LIFETIME_MS);
