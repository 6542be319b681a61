import type { Wait } from '../../job/wait.js';
import { describeWindow } from '../describe-window.js';
import type { LimitLearner } from '../learning/limit-learner.js';
import type { Flight, Refusal, Streak, Traffic } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply, LONGEST_ALONE_MS } from './gate.js';

/** A longer block with a 503 is maintenance, and says nothing about a limit. */
const LONGEST_TELLING_OUTAGE_MS = 300_000;

/** Tells the learner of each attempt, and keeps to a window that it found. */
export class LearntGate implements Gate {
  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
    private readonly learner: LimitLearner,
  ) {}

  hold(now: number): Wait | undefined {
    const { rule } = this.learner;
    // During a streak, the pause says when to try.
    if (!rule || rule.isEven || this.traffic.streak) return undefined;
    const { inFlight, lastStartAt } = this.traffic;
    if (inFlight.requests >= this.learner.mostInFlight && now < lastStartAt + LONGEST_ALONE_MS)
      return awaitReply(this.name, lastStartAt + LONGEST_ALONE_MS);
    const until = this.traffic.history.opensAt(rule.count, rule.windowMs) + 1;
    if (now >= until || !Number.isFinite(until)) return undefined;
    return {
      cause: 'server',
      isGuess: true,
      until,
      reason: `${this.name} allows about ${describeWindow(rule.count, rule.windowMs)}`,
    };
  }

  remembers(): boolean {
    return this.learner.rule !== undefined;
  }

  onRefused({ isAsked, waitMs }: Refusal, _now: number, _streak: Streak | undefined, { start }: Flight): void {
    this.learner.refused(start, isAsked ? waitMs : 0);
  }

  onAccepted({ startedAt }: Flight, now: number, ended: Streak | undefined): void {
    const { learner } = this;
    const wasOutage = ended?.isUnavailable && startedAt - ended.since > LONGEST_TELLING_OUTAGE_MS;
    if (ended?.teaches && !wasOutage) learner.recovered(ended, startedAt);
    else if (ended) learner.restart(startedAt);
    if (!this.traffic.streak) learner.accepted(startedAt, now);
  }
}
