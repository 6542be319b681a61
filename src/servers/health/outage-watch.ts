import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { Case, Fault, Sign, Trouble } from './case.js';
import type { Inquiry } from './inquiry.js';
import type { WatchOptions } from './watch.js';
import { FEWEST_IN_ROW, Watch } from './watch.js';

export const USUAL_LONGEST_OUTAGE_MS = 600_000;
/** Failures that end sooner were a clump of strays, and need no gentle restart. */
const SHORTEST_OUTAGE_MS = 2000;
const SHORTEST_GAP_MS = 100;
const LONGEST_GAP_MS = 30_000;
/** The gap as a share of the outage so far, which is also the most that is lost when the server is back. */
const GAP_SHARE = 1 / 3;
/** After this many failed probes it is called an outage, and after this many they have covered the list. */
const PROBES_TO_SAY = 3;
const PROBES_TO_COVER = 8;
/** A 500 is most often the job's fault, so a server that has given nothing else gets more probes, and quicker ones. */
const PROBES_FOR_BAD_JOBS = 24;
/** Bad jobs at the end of a list look just like an outage. For up to this many, the wait is in proportion. */
const LONGEST_TAIL = 200;
const TAIL_MS_A_JOB = 200;
const TAIL_MS = { job: 20_000, either: 120_000, server: Number.POSITIVE_INFINITY };

export interface OutageOptions extends WatchOptions {
  /** `--max-outage`, where it was given. */
  maxOutageMs: number | undefined;
  /** Its callers asked to be held, so a server need not have answered before, nor several jobs have failed. */
  trustsServer: boolean;
  /** `--max-wait`, where it was given. It shortens the usual wait for an outage. */
  maxWaitMs?: number;
  onNotice(message: string): void;
  onBack(roundTripMs: number): void;
}

export interface Stakes {
  /** The job has no retries left, and could be sent again if this is an outage. */
  isAtStake: boolean;
  /** It is a 503 among so few that the pace controller takes it for a stray. */
  isStray: boolean;
}

type Down = Extract<Sign, { kind: 'down' }>;

/** Network errors, timeouts and 5xx. */
export class OutageWatch extends Watch {
  /** When the first and the latest request that it answered well were started. */
  private answered: { since: number; latest: number } | undefined;
  private last: Down = { kind: 'down', cause: '', scope: 'either' };
  private isAnnounced = false;
  private isOverdue = false;
  /** The last jobs of the list have had their wait, and now fail alone. */
  private isTailOver = false;

  constructor(protected override readonly options: OutageOptions) {
    super('down', options);
  }

  get hasAnswered(): boolean {
    return this.answered !== undefined || this.options.trustsServer;
  }

  failed(record: Case, sign: Down, startedAt: number, { isAtStake, isStray }: Stakes): void {
    const { clock } = this.options;
    if (!this.inquiry && sign.scope !== 'server' && this.isOwn(record, startedAt)) return;
    this.last = sign;
    const now = clock.now();
    const nextAt = Math.min(now + Math.max(this.gapMs(), sign.retryAfterMs ?? 0), this.deadline);
    // The deadline moves with the jobs that wait, so it is settled here whether this probe was the last.
    if (record.probeFor) this.isOverdue = startedAt >= this.deadline;
    const trouble = this.note(record, nextAt);
    if (this.inquiry) this.announce(this.inquiry);
    else if ((isAtStake || (trouble.failures >= this.threshold && !isStray)) && this.canAsk(trouble)) this.ask(trouble);
    trouble.holdsJobs = this.isAsking && this.hasAnswered;
  }

  override succeeded(record: Case, startedAt: number): void {
    const { inquiry, trouble, options } = this;
    this.answered ??= { since: startedAt, latest: startedAt };
    this.answered.latest = Math.max(this.answered.latest, startedAt);
    this.isTailOver = false;
    const wasAnnounced = this.isAnnounced;
    if (inquiry && trouble && startedAt >= inquiry.askedAt && inquiry.failedProbes >= PROBES_TO_SAY) {
      if (startedAt - trouble.since > SHORTEST_OUTAGE_MS) options.onBack(options.clock.now() - startedAt);
      if (wasAnnounced)
        options.onNotice(`${options.name} is back after ${formatDuration(options.clock.now() - trouble.since)}`);
    }
    super.succeeded(record, startedAt);
  }

  protected override close(fault: Fault): void {
    this.isAnnounced = false;
    this.isOverdue = false;
    super.close(fault);
  }

  protected override faultAfter(inquiry: Inquiry | undefined): Fault {
    return inquiry && this.last.scope === 'server' ? 'server' : super.faultAfter(inquiry);
  }

  /** A server that has never answered gets no more patience than the first jobs' own retries. */
  protected override letsPass(record: Case): boolean {
    return !this.hasAnswered && record.trouble === this.trouble;
  }

  protected override gapMs(): number {
    if (this.seeksGoodJob) return SHORTEST_GAP_MS;
    const lastedMs = this.options.clock.now() - (this.inquiry?.askedAt ?? Number.POSITIVE_INFINITY);
    return Math.min(LONGEST_GAP_MS, Math.max(SHORTEST_GAP_MS, GAP_SHARE * lastedMs));
  }

  protected override waitFor(inquiry: Inquiry, trouble: Trouble): Wait {
    if (inquiry.failedProbes < PROBES_TO_SAY) return super.waitFor(inquiry, trouble);
    const isTimed = !inquiry.isProbing && this.hasAnswered;
    const until = isTimed ? inquiry.dueAt : Number.POSITIVE_INFINITY;
    return { cause: 'outage', until, since: trouble.since, reason: `${this.options.name} is down` };
  }

  protected wantsProbe(inquiry: Inquiry, trouble: Trouble): boolean {
    const { name, clock } = this.options;
    if (!this.hasAnswered) {
      if (
        inquiry.failedProbes < PROBES_TO_COVER ||
        (this.seeksGoodJob && this.hasUntried) ||
        (this.last.scope === 'job' && this.awaitsList(inquiry))
      )
        return true;
      if (trouble.endedJobs >= Math.min(FEWEST_IN_ROW, trouble.jobs))
        this.giveUp(inquiry, trouble, `${name} has failed every request (${this.last.cause})`);
      return false;
    }
    if (inquiry.failedProbes < PROBES_TO_SAY || !(this.isOverdue || inquiry.probedAt >= this.deadline)) return true;
    if (this.deadline < trouble.since + this.longestMs) {
      this.isTailOver = true;
      this.close('jobs');
    } else {
      const lasted = formatDuration(clock.now() - trouble.since);
      this.giveUp(
        inquiry,
        trouble,
        `${name} has been down for ${lasted} (${this.last.cause}), the longest that --max-outage allows`,
      );
    }
    return false;
  }

  private get seeksGoodJob(): boolean {
    return !this.hasAnswered && this.last.scope === 'job' && (this.inquiry?.failedProbes ?? 0) < PROBES_FOR_BAD_JOBS;
  }

  private get longestMs(): number {
    const { maxOutageMs, maxWaitMs = USUAL_LONGEST_OUTAGE_MS } = this.options;
    return maxOutageMs ?? Math.min(USUAL_LONGEST_OUTAGE_MS, Math.max(LONGEST_GAP_MS, maxWaitMs));
  }

  /** When the waiting ends. A run that has taken long can spare as long again for its last jobs. */
  private get deadline(): number {
    const { waiting, maxOutageMs, expectsMore } = this.options;
    if (!this.trouble || !this.answered) return (this.trouble?.since ?? Number.POSITIVE_INFINITY) + this.longestMs;
    const { since } = this.trouble;
    const isTail = maxOutageMs === undefined && !expectsMore() && waiting.size <= LONGEST_TAIL;
    const tailMs = Math.max(TAIL_MS[this.last.scope] + TAIL_MS_A_JOB * waiting.size, since - this.answered.since);
    return since + Math.min(this.longestMs, isTail ? tailMs : Number.POSITIVE_INFINITY);
  }

  /** Whether the failure is known to be the job's: by an earlier one, or because a later request was served. */
  private isOwn(record: Case, startedAt: number): boolean {
    if (record.failsAlone('down')) return true;
    const isOvertaken = startedAt < (this.answered?.latest ?? startedAt);
    // None of those that failed with it has succeeded since, and no job is left to ask.
    const failsAgain = record.trouble?.fault === 'unclear' && !this.hasUntried;
    if (!this.isTailOver && !isOvertaken && !failsAgain) return false;
    record.blame('down', startedAt);
    return true;
  }

  private canAsk({ jobs }: Trouble): boolean {
    if (this.options.trustsServer || this.hasUntried) return true;
    if (this.hasAnswered) return this.last.scope === 'server' || jobs >= FEWEST_IN_ROW;
    return jobs >= FEWEST_IN_ROW && this.options.expectsMore();
  }

  private announce({ failedProbes }: Inquiry): void {
    if (this.isAnnounced || failedProbes < PROBES_TO_COVER || !this.hasAnswered) return;
    const { name, onNotice, clock } = this.options;
    this.isAnnounced = true;
    const left = formatDuration(this.deadline - clock.now());
    onNotice(`${name} is down (${this.last.cause}): its jobs wait for up to ${left}`);
  }
}
