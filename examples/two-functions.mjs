// Two functions share one limit, and a write costs as much as three reads.
// Run it with: node examples/two-functions.mjs
import { createLimiter, RateMeter } from 'throttle-runner';

const limiter = createLimiter({ limit: '6/s' });
const meter = new RateMeter();

function call(what) {
  meter.mark();
  console.log(`${Math.floor(performance.now() / 1000)}s ${what}`);
}

const read = limiter.wrap((id) => call(`read ${id}`));
const write = limiter.wrap((id) => call(`write ${id}`), { cost: 3 });

await Promise.all([1, 2, 3].flatMap((id) => [read(id), write(id)]));
console.log(`${meter.total} calls, ${meter.perSecond} a second`);
await limiter.close();
