export { createLimiter } from './library/create-limiter.js';
export { RateMeter } from './meter/rate-meter.js';
