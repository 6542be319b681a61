// What a response says about rate limits and errors, in a form that is the same for every vendor.

/** What a server's headers say about one of its quotas. */
export interface Quota {
  name: string;
  unit: 'requests' | 'tokens';
  /** Set if the quota counts only one kind of token. */
  counts?: 'input' | 'output';
  remaining?: number;
  /** The time from now until the quota resets. */
  resetMs?: number;
  /** The reset time on the server's clock, if it was given as a point in time. */
  resetDate?: number;
  /** Whether this vendor's reset is the time until a token bucket is full, and not the end of a window. */
  untilFull?: boolean;
  limit?: number;
  windowMs?: number;
}

/** An error found inside a body, which the response's status or raw bytes don't show. */
export interface BodyError {
  /** The HTTP status that the error stands for. */
  status: number;
  /** The error's text. It may quote a credential, so it is never shown or stored. */
  text: string;
}

/** What a body shows that its status does not. */
export interface BodyFinding {
  bodyError?: BodyError;
  /** Why an apparent success may be a failure, in words that follow "a response". It quotes nothing from the body. */
  warning?: string;
}

export interface Signals extends BodyFinding {
  quotas: readonly Quota[];
  retryAfterMs?: number;
  shouldRetry?: boolean;
  /** The response's `Date`. */
  date?: number;
  /** The resource or bucket that the quotas are for. It is empty for the vendor's default one. */
  resource?: string;
  /** What a refusal applies to, if the server says: `all` requests, or only those `alike` (with the same quota). */
  reach?: 'all' | 'alike';
  /** Whether the vendor keeps a quota for each route. */
  perRoute?: boolean;
  /** The vendor's overall limit across all its quotas. */
  mostPerSecond?: number;
}

/** The status that a response is judged by: that of an error inside its body, or else its own. */
export function statusOf({ status, signals }: { status: number; signals: Signals }): number {
  return signals.bodyError?.status ?? status;
}

export const NO_SIGNALS: Signals = { quotas: [] };

/** What a job costs at a server that counts tokens. */
export interface Tokens {
  total: number;
  input: number;
  output: number;
}

export const NO_TOKENS: Tokens = { total: 0, input: 0, output: 0 };

/** How much of a quota one request uses. */
export function needOf({ unit, counts, limit = Number.POSITIVE_INFINITY }: Quota, tokens: Tokens): number {
  return unit === 'requests' ? 1 : Math.min(limit, Math.max(1, tokens[counts ?? 'total']));
}
