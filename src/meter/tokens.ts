import { TOKEN_COSTS } from '../engine/pricing.js';
import type { Tokens } from '../job/signals.js';
import type { Limit } from '../limiter/limit.js';
import type { Clock } from '../support/clock.js';
import { formatCount } from '../support/text.js';
import { RateMeter } from './rate-meter.js';

const MINUTE_MS = 60_000;

/** Totals the language model tokens that a run's responses report, and measures tokens per minute for the meter. */
export class TokenCount {
  readonly used: Tokens = { total: 0, input: 0, output: 0 };
  private readonly lastMinute: ReadonlyArray<{ limit: Limit | undefined; meter: RateMeter }>;

  constructor(clock: Clock, limits: readonly Limit[]) {
    const ofTokens = limits.filter(({ cost }) => TOKEN_COSTS.has(cost));
    this.lastMinute = (ofTokens.length > 0 ? ofTokens : [undefined]).map((limit) => ({
      limit,
      meter: new RateMeter({ window: '1m', stepMs: MINUTE_MS, now: () => clock.now() }),
    }));
  }

  /** Records one response's tokens. `counted` are those that the server charged against its rate limit. */
  note(used: Tokens, counted: Tokens): void {
    for (const kind of ['total', 'input', 'output'] as const) this.used[kind] += used[kind];
    for (const { limit, meter } of this.lastMinute) meter.mark(counted[TOKEN_COSTS.get(limit?.cost) ?? 'total']);
  }

  /** Texts for the meter: the last minute's usage beside each token limit. */
  get rates(): string[] {
    if (this.used.total === 0) return [];
    // The most heavily used limit goes first, as a narrow meter has room for only one.
    const shareOf = ({ limit, meter }: (typeof this.lastMinute)[number]): number =>
      limit ? (meter.perSecond * limit.periodMs) / limit.count : 0;
    return this.lastMinute
      .toSorted((a, b) => shareOf(b) - shareOf(a))
      .map(({ limit, meter }) => {
        const allowed = limit ? ` of ${formatCount(Math.round((limit.count * MINUTE_MS) / limit.periodMs))}` : '';
        const unit = String(limit?.cost ?? 'tokens').replace('_', ' ');
        return `${formatCount(Math.round(60 * meter.perSecond))}${allowed} ${unit}/min`;
      });
  }

  get summary(): string[] {
    const { total, input, output } = this.used;
    return total === 0 ? [] : [`${formatCount(total)} tokens (${formatCount(input)} in, ${formatCount(output)} out)`];
  }
}
