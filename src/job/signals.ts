/** What a server said of one of its budgets, whatever the dialect. */
export interface Quota {
  name: string;
  unit: 'requests' | 'tokens';
  /** Which tokens, where it counts only one kind. */
  counts?: 'input' | 'output';
  remaining?: number;
  /** From now. */
  resetMs?: number;
  /** The reset on the server's clock, where it was given as a point in time. */
  resetDate?: number;
  /** Its vendor's reset is the time until a bucket is full. */
  untilFull?: boolean;
  limit?: number;
  windowMs?: number;
}

/** An error that a response's status or its raw bytes don't show. */
export interface BodyError {
  /** The status that it stands for. */
  status: number;
  /** It may quote a credential, so it is never shown or stored. */
  text: string;
}

/** What a body shows that its status does not. */
export interface Finding {
  bodyError?: BodyError;
  /** Why a success may be none, in words that follow "a response". It quotes nothing of the body. */
  doubt?: string;
}

export interface Signals extends Finding {
  quotas: readonly Quota[];
  retryAfterMs?: number;
  shouldRetry?: boolean;
  /** The response's `Date`. */
  date?: number;
  /** The resource or bucket that its quotas are for. It is empty for the vendor's usual one. */
  resource?: string;
  /** Whom a refusal is for, where the server says: every request, or only those like this one. */
  reach?: 'all' | 'alike';
  /** Its vendor keeps a quota for each route. */
  perRoute?: boolean;
  /** What its vendor allows over all quotas. */
  mostPerSecond?: number;
}

/** The status that a response is judged by. */
export function statusOf({ status, signals }: { status: number; signals: Signals }): number {
  return signals.bodyError?.status ?? status;
}

export const NO_SIGNALS: Signals = { quotas: [] };

/** What a job costs, where a server counts tokens. */
export interface Tokens {
  total: number;
  input: number;
  output: number;
}

export const NO_TOKENS: Tokens = { total: 0, input: 0, output: 0 };

/** How much of a quota one start needs. */
export function needOf({ unit, counts, limit = Number.POSITIVE_INFINITY }: Quota, tokens: Tokens): number {
  return unit === 'requests' ? 1 : Math.min(limit, Math.max(1, tokens[counts ?? 'total']));
}
