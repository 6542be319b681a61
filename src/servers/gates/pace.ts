import type { Wait } from '../../job/wait.js';
import { formatRate } from '../../support/text.js';
import type { Flight, Refusal } from '../traffic.js';
import type { Gate } from './gate.js';

/** A start that is late by up to this much does not push the next one back. */
const GRACE_MS = 10;

export interface PaceOptions {
  name: string;
  gapMs(): number;
}

/** Keeps a gap between starts. */
export class PaceGate implements Gate {
  /** When the latest start was due. */
  private dueAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: PaceOptions) {}

  hold(now: number): Wait | undefined {
    const { name, gapMs } = this.options;
    const until = this.dueAt + gapMs();
    return now < until
      ? { cause: 'pace', until, reason: `${name} allows about ${formatRate(1000 / gapMs())}` }
      : undefined;
  }

  remembers(): boolean {
    return this.options.gapMs() > 0;
  }

  onStart({ startedAt }: Flight): void {
    const gapMs = this.options.gapMs();
    const lateMs = startedAt - (this.dueAt + gapMs);
    this.dueAt =
      gapMs > 0 && lateMs >= 0 && lateMs < Math.min(GRACE_MS, Math.max(2, gapMs / 20)) ? this.dueAt + gapMs : startedAt;
  }

  onRefused({ isQuestioned }: Refusal): void {
    if (isQuestioned) this.dueAt = Number.NEGATIVE_INFINITY;
  }
}
