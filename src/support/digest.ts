import { createRequire } from 'node:module';

let crypto: typeof import('node:crypto') | undefined;

/**
 * SHA-256 in hex. `node:crypto` is loaded lazily: most runs don't need it, and loading it takes a tenth of the time of
 * a `throttle wait`.
 */
export function digest(data: string | Buffer): string {
  crypto ??= createRequire(import.meta.url)('node:crypto') as typeof import('node:crypto');
  return crypto.hash('sha256', data);
}
