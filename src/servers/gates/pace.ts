import type { Wait } from '../../job/wait.js';
import { formatRate } from '../../support/text.js';
import type { PaceLearner } from '../pace-learner.js';
import type { Flight, Refusal, Streak, Traffic } from '../traffic.js';
import type { Gate } from './gate.js';
import { MOST_REFUSALS } from './pause.js';

/** A start that is late by up to this much does not push the next one back. */
const GRACE_MS = 10;

export interface PaceOptions {
  name: string;
  traffic: Traffic;
  learner: PaceLearner;
  /** The gap that the server's headers call for, or 0. */
  statedGapMs(): number;
}

/** Keeps the gap between starts that the server stated, or that its refusals taught. */
export class PaceGate implements Gate {
  private nextAt = 0;

  constructor(private readonly options: PaceOptions) {}

  /** 0 where it knows of none. */
  get gapMs(): number {
    const { learner, statedGapMs } = this.options;
    return Math.max(statedGapMs(), learner.pace ? 1 / learner.pace : 0);
  }

  hold(now: number): Wait | undefined {
    if (now >= this.nextAt) return undefined;
    const reason = `${this.options.name} allows about ${formatRate(1000 / this.gapMs)}`;
    return { cause: 'pace', until: this.nextAt, reason };
  }

  remembers(): boolean {
    return this.gapMs > 0;
  }

  /** Once the window is roughly known, a refusal means a little too fast, and a short wait mends it. */
  guessWaitMs(inRow: number, backoffMs: (refusals: number) => number): number {
    const { learner } = this.options;
    if (learner.pace === undefined) return backoffMs(inRow);
    const shortMs = Math.max(this.gapMs, learner.windowMs / 5) * Math.min(inRow, 3);
    return Math.min(Math.max(shortMs, inRow > 2 ? backoffMs(inRow - 1) : 0), backoffMs(MOST_REFUSALS));
  }

  /** What was learnt from refusals was wrong. */
  forget(now: number): void {
    this.options.learner.forget();
    this.nextAt = Math.min(this.nextAt, now);
  }

  onStart({ startedAt }: Flight): void {
    const { gapMs } = this;
    if (gapMs === 0) return;
    const isOnTime = startedAt - this.nextAt < Math.min(GRACE_MS, Math.max(2, gapMs / 20));
    this.nextAt = (isOnTime ? this.nextAt : startedAt) + gapMs;
  }

  onHead(): void {
    if (this.nextAt === 0 && this.gapMs > 0) this.nextAt = this.options.traffic.lastStartAt + this.gapMs;
  }

  onRefused({ isQuestioned }: Refusal, now: number): void {
    if (isQuestioned) this.nextAt = Math.min(this.nextAt, now);
  }

  onAccepted({ startedAt }: Flight, now: number, ended: Streak | undefined): void {
    const { learner, traffic } = this.options;
    if (ended?.teaches) learner.recovered(ended.since, ended.lastAt, startedAt);
    else if (ended) learner.restart(startedAt);
    if (ended && this.gapMs > 0) this.nextAt = startedAt + this.gapMs;
    if (traffic.streak) learner.acceptedLate(startedAt);
    else learner.accepted(startedAt, now);
  }
}
