import { explainsBlock, type Rule, rateOf } from './search.js';

const LEAST_SHARE = 0.95;

/** What a server has taken since its first refusals were got over, to hold a rule against. */
export class TrackRecord {
  private accepted = 0;
  private latestAt: number;
  private longestBlockMs = 0;

  constructor(private readonly since: number) {
    this.latestAt = since;
  }

  noteAccepted(startedAt: number): void {
    this.accepted += 1;
    this.latestAt = Math.max(this.latestAt, startedAt);
  }

  noteBlock(ms: number): void {
    this.longestBlockMs = Math.max(this.longestBlockMs, ms);
  }

  /**
   * A block that outlasts the rule's window shows a longer one, which takes too fast a pace for a while. Then only the
   * average of the whole run proves the rule.
   */
  bearsOut(rule: Rule): boolean {
    if (explainsBlock(rule, this.longestBlockMs)) return true;
    return this.accepted > LEAST_SHARE * rateOf(rule) * Math.max(rule.windowMs, this.latestAt - this.since);
  }
}
