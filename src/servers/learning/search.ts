import type { Window } from './window-fit.js';

/** What is kept to: an even pace, or a window that is filled at once. An even one's `count` need not be whole. */
export interface Rule extends Window {
  isEven: boolean;
}

const FIRST_STEP = 0.05;
const MOST_STEP_ON_RESERVE = 0.15;
/** A pace this close under one that was refused is good enough to stay at. */
const CLOSE_ENOUGH = 1.11;
const WORTH_ADVISING = 1.25;
/** How many windows and how many starts to stay before trying for more. It doubles with each try that is refused. */
const PATIENCE = { windows: 8, starts: 300, mostTimes: 4 };
const SECOND_MS = 1000;

export function rateOf({ count, windowMs }: Window): number {
  return count / windowMs;
}

/** Whether the rule's window is long enough to explain a block, whose end can be seen a second late. */
export function explainsBlock({ windowMs }: Window, blockedMs: number): boolean {
  return blockedMs <= windowMs + SECOND_MS;
}

export function atRate(rule: Rule, perMs: number): Rule {
  const count = Math.max(1, perMs * rule.windowMs);
  return rule.count === 1 || count === 1 ? { ...rule, count: 1, windowMs: 1 / perMs } : { ...rule, count };
}

export interface Known {
  /** A rate that was refused, and a window that was too short. */
  ceiling?: number;
  tooShortMs?: number;
  step?: number;
  /** A share of the usual wait before the first try. */
  patience?: number;
}

/** Looks for the fastest rule that holds, between one that has held and one that was refused. */
export class Search {
  rule: Rule;
  /** The latest that held for a whole window, and the one that the present run of tries set out from. */
  held: Rule | undefined;
  base: Rule;
  /** Whether a pace that is too fast can pass for a while, as on a bucket's reserve. */
  hasReserve = false;
  private ceiling: number;
  /** The same, kept while it is being tried again. */
  private latestCeiling: number;
  private tooShortMs: number;
  private step: number;
  private patience: number;
  private stayed = { windows: 0, starts: 0 };

  constructor(rule: Rule, known: Known = {}) {
    this.rule = rule;
    this.base = rule;
    this.ceiling = known.ceiling ?? Number.POSITIVE_INFINITY;
    this.latestCeiling = this.ceiling;
    this.tooShortMs = known.tooShortMs ?? rule.windowMs;
    this.patience = known.patience ?? 1;
    this.step = known.step ?? FIRST_STEP;
  }

  /** Whether the rule in force is a try for more. */
  get isTrying(): boolean {
    return this.held !== undefined && this.held !== this.rule;
  }

  /** The rule that has held, if one a little faster is known not to. */
  get settled(): Rule | undefined {
    const { held } = this;
    if (!held) return undefined;
    const isClose = held.isEven
      ? this.latestCeiling / rateOf(held) <= WORTH_ADVISING
      : Number.isFinite(this.latestCeiling) && this.shorterWindowMs(held) === undefined;
    return isClose && rateOf(held) <= this.latestCeiling ? held : undefined;
  }

  /** The rule has held for a window, of this many starts. */
  passed(starts: number): void {
    const { rule, stayed } = this;
    if (this.held === rule && stayed.windows > 2) this.base = rule;
    this.held = rule;
    const shorter = rule.isEven ? undefined : this.shorterWindowMs(rule);
    if (shorter) {
      this.rule = { ...rule, windowMs: shorter };
      return;
    }
    const rate = rateOf(rule);
    if (Number.isFinite(this.ceiling)) {
      const between = this.faster(Math.sqrt(this.ceiling / rate) - 1);
      if (this.ceiling / rate > CLOSE_ENOUGH && rateOf(between) < this.ceiling) {
        this.rule = between;
        return;
      }
      stayed.windows += 1;
      stayed.starts += starts;
      if (
        stayed.windows < Math.max(1, this.patience) * PATIENCE.windows ||
        stayed.starts < this.patience * PATIENCE.starts
      )
        return;
      this.ceiling = Number.POSITIVE_INFINITY;
      this.patience = Math.min(PATIENCE.mostTimes, Math.max(1, 2 * this.patience));
      this.step = FIRST_STEP;
    }
    this.rule = this.faster(this.step);
    // A bucket's reserve hides a pace that is too fast, so the steps must not run away from it.
    this.step = this.hasReserve ? Math.min(MOST_STEP_ON_RESERVE, 2 * this.step) : Math.min(1, 3 * this.step);
  }

  /** The rule in force was refused. */
  retreatTo(next: Rule, ceiling = rateOf(this.rule)): void {
    if (!next.isEven && this.rule.windowMs < next.windowMs) this.tooShortMs = this.rule.windowMs;
    else [this.ceiling, this.latestCeiling] = [ceiling, ceiling];
    if (next !== this.held) this.held = undefined;
    if (rateOf(next) < rateOf(this.base)) this.base = next;
    this.rule = next;
    this.stayed = { windows: 0, starts: 0 };
  }

  private faster(share: number): Rule {
    const { rule } = this;
    if (rule.isEven) return atRate(rule, rateOf(rule) * (1 + share));
    return { ...rule, count: rule.count + Math.max(1, Math.floor(rule.count * Math.min(1, share))) };
  }

  /** A round window is most often right, so the first try is just under it. */
  private shorterWindowMs({ windowMs }: Rule): number | undefined {
    if (this.tooShortMs * 1.12 >= windowMs) return undefined;
    const wantedMs = this.base.windowMs > windowMs ? (windowMs + this.tooShortMs) / 2 : 0.9 * windowMs;
    const wholeMs = Math.min(windowMs - SECOND_MS, Math.round(wantedMs / SECOND_MS) * SECOND_MS);
    return wholeMs > this.tooShortMs ? wholeMs : undefined;
  }
}
