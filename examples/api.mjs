// A tiny API that allows 5 requests a second, and says so in its headers.
//
//   node examples/api.mjs [PORT] &
//   seq 20 | throttle fetch --url 'http://127.0.0.1:3000/items/{}'
import { createServer } from 'node:http';

const LIMIT = 5;
const LIFETIME_MS = 600_000;
let window = { endsAt: 0, used: 0 };

const server = createServer((request, response) => {
  const now = performance.now();
  if (now >= window.endsAt) window = { endsAt: now + 1000, used: 0 };
  const isAllowed = ++window.used <= LIMIT;
  response.writeHead(isAllowed ? 200 : 429, {
    'content-type': 'application/json',
    'ratelimit-policy': `"api";q=${LIMIT};w=1`,
    ratelimit: `"api";r=${Math.max(0, LIMIT - window.used)};t=1`,
  });
  response.end(JSON.stringify(isAllowed ? { path: request.url } : { error: 'too many requests' }));
});
server.listen(Number(process.argv[2] ?? 3000), '127.0.0.1', () => {
  console.error(`http://127.0.0.1:${server.address().port} allows ${LIMIT} requests a second, for the next 10 minutes`);
});
setTimeout(() => process.exit(), LIFETIME_MS);
