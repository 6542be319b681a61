/** What a server said of one of its budgets, whatever the dialect. */
export interface Quota {
  name: string;
  unit: 'requests' | 'tokens';
  remaining?: number;
  /** From now. */
  resetMs?: number;
  limit?: number;
  windowMs?: number;
}

export interface Signals {
  quotas: readonly Quota[];
  retryAfterMs?: number;
  shouldRetry?: boolean;
}

export const NO_SIGNALS: Signals = { quotas: [] };
