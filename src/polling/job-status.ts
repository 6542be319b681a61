// Reads from an answer whether a submitted job is done, has failed or is still pending.
import { isJsonObject, jsonText } from '../input/fields.js';
import { describeMissIn, eachIn, readsBody, valueIn } from '../picking/answer-path.js';
import { type Condition, violationOf } from '../picking/condition.js';
import type { JsonOutput } from '../picking/json-output.js';
import { valueAt } from '../picking/path.js';
import { printable, quote, shorten } from '../support/text.js';

export type JobStatus = { kind: 'done' } | { kind: 'pending' } | { kind: 'failed'; error: string };

const FAILED =
  /^(fail(ed|ure)?|error(ed)?|faulted|cancell?ed|expired|aborted|rejected|terminated|killed|time(d[_ -]?)?out)$/i;
const PENDING =
  /^(pending|queued?|in[_ -]?(queue|progress)|not[_ -]?started|start(ed|ing)|running|processing|working|waiting|accepted|submitted|created|creating|updating|deleting|scheduled|validating|finalizing|cancell?ing|open|new|uploadcomplete)$/i;
const STATUS_KEYS = ['status', 'state'];
const REASON_KEY = /error|reason|message|detail/i;
/** A PATH that this many pending answers have all lacked may be misspelt. */
const MISSES_BEFORE_WARNING = 5;
/** A flag like `done` is often left out until it is true, so its absence is noted only after this long. */
const FLAG_WAIT_MS = 120_000;
const MAX_WORDS_NOTED = 5;

/** The server's reason, from beside the status or else from the top of the answer. With none, the whole answer. */
function reasonIn(root: unknown, statusPath: string): string {
  const parent = valueAt(root, statusPath.replace(/\.?[^.]*$/, '') || '.');
  const entries = [parent, root].flatMap((place) => (isJsonObject(place) ? Object.entries(place) : []));
  const found =
    entries.find(([key, value]) => REASON_KEY.test(key) && value && typeof value !== 'number' && value !== true)?.[1] ??
    root;
  const reason = (found !== root && valueAt(found, 'message')) || found;
  return `: ${shorten(printable(typeof reason === 'string' ? reason : jsonText(reason)), 300)}`;
}

/** Applies `--until`. Whatever it can't be sure of counts as pending, and is said once. */
export class StatusReader {
  private readonly notedWords = new Set<string>();
  private misses = 0;
  private readonly startedAt = Date.now();
  private hasSeenPath = false;

  constructor(
    readonly until: Condition,
    private readonly warnOnce: (topic: string, message: string) => void,
  ) {}

  /** Throws a `BadJobError` if the condition needs JSON, and a full answer with status 200 is not JSON. */
  read(output: JsonOutput, isFirst: boolean): JobStatus {
    const { until } = this;
    const { reply, stdout, isAccepted } = output.attempt;
    if (readsBody(until.path)) {
      const mayLackJson = isFirst || isAccepted || reply?.status === 202 || !stdout?.size;
      if (mayLackJson && output.value === undefined) return { kind: 'pending' };
      output.require('--until');
    }
    const root = readsBody(until.path) ? output.value : undefined;
    const found = (eachIn(output, until.path, root) ?? [valueIn(output, until.path, root)]).filter(
      (each) => each !== undefined,
    );
    this.hasSeenPath ||= found.length > 0 && !isFirst;
    const failure = isAccepted ? undefined : this.failureAt(until.path, found, root);
    if (failure) return failure;
    // An answer that lacks the PATH would meet `status!=pending`, as would any first reply `!eta`.
    const isVacuous = until.isNegated && found.length === 0 && (isFirst || isAccepted || until.choices !== undefined);
    if (!isVacuous && violationOf(until, output) === undefined) {
      this.noteDone(found);
      return { kind: 'done' };
    }
    if (isAccepted) return { kind: 'pending' };

    // With `--until output`, that PATH never comes for a job that has failed.
    const others = found.some(Boolean) ? [] : STATUS_KEYS.map((key) => this.failureAt(key, [valueAt(root, key)], root));
    const other = others.find(Boolean);
    if (!other && !isFirst) this.notePending(output, found);
    return other ?? { kind: 'pending' };
  }

  private failureAt(path: string, found: readonly unknown[], root: unknown): JobStatus | undefined {
    const { choices = [], isNegated } = this.until;
    const isAskedFor = (word: string): boolean => !isNegated && choices.includes(word.toLowerCase());
    const word = found.find((each) => typeof each === 'string' && FAILED.test(each) && !isAskedFor(each));
    return word === undefined
      ? undefined
      : { kind: 'failed', error: `its ${path} is ${quote(String(word))}${reasonIn(root, path)}` };
  }

  private noteDone([value]: readonly unknown[]): void {
    const { text, path, choices, isNegated } = this.until;
    if (typeof value === 'string' && PENDING.test(value) && (isNegated || !choices))
      this.warnOnce(
        'done',
        `--until: ${quote(value)} meets ${text}, though it usually means pending. Name the final words, like ${path}=completed.`,
      );
  }

  private notePending(output: JsonOutput, [value]: readonly unknown[]): void {
    const { path, text, choices, isNegated } = this.until;
    const advice = 'Check the condition. --max-wait bounds the wait.';
    // As in `--until completed`, for `status=completed`.
    const isValue = STATUS_KEYS.some((key) => String(valueAt(output.value, key)).toLowerCase() === path.toLowerCase());
    const isSuspect = choices
      ? ++this.misses >= MISSES_BEFORE_WARNING
      : isValue || Date.now() - this.startedAt > FLAG_WAIT_MS;
    if (!this.hasSeenPath && isSuspect)
      this.warnOnce('miss', `--until: no answer so far has ${quote(path)}: ${describeMissIn(output, path)}. ${advice}`);
    if (typeof value !== 'string' || value === '' || isNegated || PENDING.test(value)) return;
    if (this.notedWords.size >= MAX_WORDS_NOTED || this.notedWords.has(value)) return;
    this.notedWords.add(value);
    this.warnOnce(
      `word ${value}`,
      `--until: ${quote(shorten(printable(value), 80))} does not meet ${text}, so such a job counts as pending. If that word is final: ${advice.toLowerCase()}`,
    );
  }
}
