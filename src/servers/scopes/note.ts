import type { Rule } from '../pace/caps.js';
import type { Announced } from '../quotas/account.js';

/** What a store keeps of one scope. Times are from when it was written. */
export interface ScopeNote {
  version: 1;
  /** The server, as messages call it. */
  name: string;
  party: string;
  resource: string;
  perRoute: boolean;
  routes: string[][];
  /** What refusals taught. */
  rule?: Rule;
  /** Whether the rule was confirmed. Earlier releases also wrote rules that were not, and those are ignored. */
  isSettled?: boolean;
  /** The shortest window of requests, as far as it could be guessed. */
  announced?: Announced & { refills?: boolean };
  quotas: Array<{ unit: string; limit?: number; windowMs?: number; remaining: number; resetMs: number }>;
}

/** Nothing for a note of a later version: what it says can be learnt again. */
export function readScopeNote(text: string): ScopeNote | undefined {
  try {
    const note = JSON.parse(text);
    return note?.version === 1 ? note : undefined;
  } catch {
    return undefined;
  }
}
