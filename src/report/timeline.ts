import { ACTIVITIES, type Activity, type TimelineStep } from './report-data.js';

const MAX_STEPS = 240;
const MIN_STEP_MS = 20;

function emptyStep(): TimelineStep {
  return { starts: 0, ok: 0, refused: 0, failed: 0, timeMs: {} };
}

/** Merges every `count` consecutive steps into one. */
export function joinSteps(steps: readonly TimelineStep[], count: number): TimelineStep[] {
  const joined = Array.from({ length: Math.ceil(steps.length / count) }, emptyStep);
  steps.forEach((step, index) => {
    const sum = joined[Math.floor(index / count)] as TimelineStep;
    for (const key of ['starts', 'ok', 'refused', 'failed'] as const) sum[key] += step[key];
    for (const activity of ACTIVITIES) {
      const ms = step.timeMs[activity];
      if (ms) sum.timeMs[activity] = (sum.timeMs[activity] ?? 0) + ms;
    }
  });
  return joined;
}

/** A run's history as a bounded number of equal time steps. When the steps run out, their length is doubled. */
export class Timeline {
  steps: TimelineStep[] = [];
  stepMs: number;

  /**
   * The first step length is chosen so that doubling reaches `periodMs` exactly. A step can then be compared with a
   * rate limit of that period.
   */
  constructor(periodMs = 1000) {
    this.stepMs = periodMs / 2 ** Math.floor(Math.log2(periodMs / MIN_STEP_MS));
  }

  at(timeMs: number): TimelineStep {
    while (timeMs >= MAX_STEPS * this.stepMs) {
      this.steps = joinSteps(this.steps, 2);
      this.stepMs *= 2;
    }
    const index = Math.max(0, Math.floor(timeMs / this.stepMs));
    while (this.steps.length <= index) this.steps.push(emptyStep());
    return this.steps[index] as TimelineStep;
  }

  /** Adds the time from `fromMs` to `toMs` to an activity, divided among the steps that it covers. */
  spend(activity: Activity, fromMs: number, toMs: number): void {
    this.at(toMs);
    const { steps, stepMs } = this;
    for (let index = Math.floor(fromMs / stepMs); index < steps.length; index++) {
      const { timeMs } = steps[index] as TimelineStep;
      const ms = Math.min(toMs, (index + 1) * stepMs) - Math.max(fromMs, index * stepMs);
      if (ms > 0) timeMs[activity] = (timeMs[activity] ?? 0) + ms;
    }
  }
}
