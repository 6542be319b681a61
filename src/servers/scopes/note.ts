import type { Rule } from '../pace/caps.js';
import type { AnnouncedLimit } from '../quotas/quota-tracker.js';

/**
 * What the shared store keeps about one scope (the requests that share a quota), for other processes and later runs.
 * This is a stored format. Durations count from when the note was written.
 */
export interface ScopeNote {
  version: 1;
  /** The server, as messages call it. */
  name: string;
  /** Whose quota it is: a credential's identity, plus any language model or Discord channel. */
  party: string;
  /** The server's name for the quota, or empty. */
  resource: string;
  perRoute: boolean;
  routes: string[][];
  /** A limit that was inferred from refusals. */
  rule?: Rule;
  /** Whether the rule was confirmed. Earlier releases also wrote unconfirmed rules, which are ignored. */
  isSettled?: boolean;
  /** The announced quota of requests with the shortest window. The window may be a guess. */
  announced?: AnnouncedLimit & { refills?: boolean };
  quotas: Array<{ unit: string; limit?: number; windowMs?: number; remaining: number; resetMs: number }>;
}

/**
 * Undefined for a malformed note or one of a later version. Ignoring it is safe, since its content can be learnt again.
 */
export function readScopeNote(text: string): ScopeNote | undefined {
  try {
    const note = JSON.parse(text);
    return note?.version === 1 ? note : undefined;
  } catch {
    return undefined;
  }
}
