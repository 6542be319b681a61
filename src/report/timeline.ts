import { ACTIVITIES, type Activity, type Step } from './figures.js';

const MOST_STEPS = 240;
const FINEST_MS = 20;

function emptyStep(): Step {
  return { starts: 0, ok: 0, refused: 0, failed: 0, timeMs: {} };
}

/** Makes one step of every `count`. */
export function joinSteps(steps: readonly Step[], count: number): Step[] {
  const joined = Array.from({ length: Math.ceil(steps.length / count) }, emptyStep);
  steps.forEach((step, index) => {
    const sum = joined[Math.floor(index / count)] as Step;
    for (const key of ['starts', 'ok', 'refused', 'failed'] as const) sum[key] += step[key];
    for (const activity of ACTIVITIES) {
      const ms = step.timeMs[activity];
      if (ms) sum.timeMs[activity] = (sum.timeMs[activity] ?? 0) + ms;
    }
  });
  return joined;
}

/** A run in a bounded number of equal steps, which double in length as it goes on. */
export class Timeline {
  steps: Step[] = [];
  stepMs: number;

  /** Doubling comes to `periodMs` exactly, so that a step can be held against a limit of that period. */
  constructor(periodMs = 1000) {
    this.stepMs = periodMs / 2 ** Math.floor(Math.log2(periodMs / FINEST_MS));
  }

  at(timeMs: number): Step {
    while (timeMs >= MOST_STEPS * this.stepMs) {
      this.steps = joinSteps(this.steps, 2);
      this.stepMs *= 2;
    }
    const index = Math.max(0, Math.floor(timeMs / this.stepMs));
    while (this.steps.length <= index) this.steps.push(emptyStep());
    return this.steps[index] as Step;
  }

  spend(activity: Activity, fromMs: number, toMs: number): void {
    this.at(toMs);
    const { steps, stepMs } = this;
    for (let index = Math.floor(fromMs / stepMs); index < steps.length; index++) {
      const { timeMs } = steps[index] as Step;
      const ms = Math.min(toMs, (index + 1) * stepMs) - Math.max(fromMs, index * stepMs);
      if (ms > 0) timeMs[activity] = (timeMs[activity] ?? 0) + ms;
    }
  }
}
