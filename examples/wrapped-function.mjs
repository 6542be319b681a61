// A rate-limited function with retries and a fallback.
// Run it with: node examples/wrapped-function.mjs
import { createLimiter } from 'throttle-runner';

const limiter = createLimiter({ rate: '5/s' });

async function lookUp(id) {
  if (id === 3) throw new Error(`item ${id} is missing`);
  return `item ${id}`;
}

const lookUpPolitely = limiter.wrap(lookUp, {
  retries: 2,
  retryDelay: '100ms',
  onRetry: (error, attempt) => console.error(`attempt ${attempt}: ${error.message}`),
  fallback: (_error, id) => `a stand-in for item ${id}`,
});

console.log((await Promise.all([1, 2, 3, 4].map((id) => lookUpPolitely(id)))).join('\n'));
await limiter.close();
