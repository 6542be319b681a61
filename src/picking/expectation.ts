import { distance } from 'fastest-levenshtein';
import { isJsonObject } from '../input/fields.js';
import { printable, quote } from '../support/text.js';
import { describeMissIn, eachIn, missIn, readsBody, valueIn } from './answer-path.js';
import type { Condition } from './condition.js';
import type { JsonOutput } from './json-output.js';
import { MissCounter } from './miss-counter.js';
import type { Miss } from './path.js';

/** Good answers lack such a key together with all that is under it, as in `!error.message`. */
const ERROR_KEY = /error|^errs?$|^faults?$|fail|exception|problem|warning/i;

/** A condition as one run uses it. Without `watch`, answers are judged, but a misspelt PATH is not noticed. */
export interface Expectation extends Condition {
  watch?: PathWatch;
}

/** Stricter than `suggestion`, since the PATH may well be right: `related` is no sign against `!deleted`. */
function isNear(step: string, key: string): boolean {
  const [a, b] = [step.toLowerCase(), key.toLowerCase()];
  const length = Math.max(a.length, b.length);
  if (length < 4 || Math.abs(a.length - b.length) > 2) return false;
  const gap = distance(a, b);
  if (gap !== 2) return gap < 2;
  return (length > 4 && a[0] === b[0]) || [...a].sort().join('') === [...b].sort().join('');
}

/** Whether an answer lacks the way to the PATH's last key, and not just that key. */
function isCutShort({ step, parents, isFirst, isLast }: Miss): boolean {
  // An API whose good answers are arrays may still give an object for an error.
  if (parents.some((parent) => Array.isArray(parent) && parent.length > 0)) return !isFirst && !/^-?\d+$/.test(step);
  return !isLast && !ERROR_KEY.test(step) && parents.some(isJsonObject);
}

/** Looks in a run's answers for signs that the PATH of one condition is misspelt. */
export class PathWatch {
  private readonly failures = new MissCounter();
  private readonly innerSteps = new MissCounter();
  /** Set once an answer has had the PATH, or the warning has been given. */
  private isSettled = false;

  constructor(
    private readonly condition: Condition,
    private readonly onNote: (message: string) => void,
  ) {}

  /** Returns true once the first answers of several jobs have failed the condition, and no answer has had its PATH. */
  noteFailure(output: JsonOutput): boolean {
    const { failures } = this;
    if (failures.isFound && this.isSettled) return false;
    if (valueIn(output, this.condition.path, this.rootOf(output)) !== undefined)
      failures.isFound = this.isSettled = true;
    else if (valueIn(output, 'job:attempts', undefined) === 1) failures.misses += 1;
    return failures.seemsMisspelt;
  }

  /** A negated condition passes when its PATH is missing, as it should be. So this warns only if there is evidence. */
  notePass(output: JsonOutput): void {
    const { text, path, isNegated } = this.condition;
    this.failures.isFound = true;
    if (!isNegated || this.isSettled) return;
    const root = this.rootOf(output);
    const miss = missIn(output, path, root);
    if (!miss) {
      // A `*` over an empty array says nothing about the steps after it.
      this.isSettled = eachIn(output, path, root)?.length !== 0;
      return;
    }
    const evidence = this.nearKeyIn(miss) ?? this.lostStepIn(miss, output, root);
    if (evidence === undefined) return;
    this.isSettled = true;
    this.onNote(`--expect ${quote(text)} may be misspelt, and would then pass every answer: ${evidence}`);
  }

  private nearKeyIn({ step, parents }: Miss): string | undefined {
    const keys = parents.flatMap((parent) => (isJsonObject(parent) ? Object.keys(parent) : []));
    const near = keys.find((key) => isNear(step, key));
    return near && `an answer has ${quote(printable(near))}, but no ${quote(step)}.`;
  }

  private lostStepIn(miss: Miss, output: JsonOutput, root: unknown): string | undefined {
    if (isCutShort(miss)) this.innerSteps.misses += 1;
    else this.innerSteps.isFound ||= miss.isLast && miss.parents.some(isJsonObject);
    if (!this.innerSteps.seemsMisspelt) return undefined;
    return `no answer so far has ${quote(miss.step)}: ${describeMissIn(output, this.condition.path, root ?? null)}`;
  }

  private rootOf(output: JsonOutput): unknown {
    const { path } = this.condition;
    return readsBody(path) ? output.value : output.valueIfItHas(path);
  }
}
