import type { CommandName } from '../config/options.js';
import type { Settings } from '../config/settings.js';
import { Accountant } from '../costs/accountant.js';
import { Engine } from '../engine/engine.js';
import type { JobEvent } from '../engine/events.js';
import type { EngineOptions, StopKind } from '../engine/options.js';
import type { Policy } from '../engine/policy.js';
import type { Executor } from '../job/attempt.js';
import type { CommandTask } from '../job/job.js';
import type { Store } from '../limiter/store.js';
import type { RunContext } from '../list/run-context.js';
import { PlainView } from '../meter/plain-view.js';
import { Progress, tightestLimit } from '../meter/progress.js';
import { Reporter } from '../meter/reporter.js';
import { summaryOf } from '../meter/summary.js';
import { TokenCount } from '../meter/tokens.js';
import type { View } from '../meter/view.js';
import type { Console } from '../output/console.js';
import type { Report } from '../report/report.js';
import { backoffOf } from '../retry/backoff.js';
import type { DiscoveredLimit } from '../servers/discovered-limit.js';
import { openStore } from '../stores/open.js';
import { type Cancel, systemClock } from '../support/clock.js';
import { mostJobs } from '../support/descriptors.js';
import { causeOf, OutputClosed } from '../support/errors.js';
import { authFor } from './auth.js';
import { EXIT, exitCodeOfError, exitCodeOfSignal } from './exit-codes.js';
import type { Invocation } from './invocation.js';
import { sayConfig } from './invocation.js';

const DEFAULT_JOBS = 16;
/** Without `--jobs`, the slots may grow to this many, if replies are too slow to use the limit otherwise. */
const MAX_JOBS = 1024;
/** A run with no terminal prints a line for a wait of this length. */
const LONG_WAIT_MS = 5000;
/**
 * The shortest wait that `exec` and `wait` print a line for. It is shorter, since their user is watching one command.
 */
const NOTICED_WAIT_MS = 400;
const MAX_ADVISED_LIMITS = 3;

export interface SessionOptions
  extends Partial<
    Pick<EngineOptions, 'jobs' | 'auth' | 'adapt' | 'marginMs' | 'grid' | 'callersWait' | 'ignoresRefusals'>
  > {
  execute: Executor;
  /** For `exec` and `wait`: there is one job, so no meter and no summary are shown. */
  single?: boolean;
  /** Whether a job may prompt on the terminal. */
  sharesTerminal?: boolean;
  /** Counts the jobs, for an input that can be read twice. */
  count?(): Promise<number | undefined>;
  /** For the proxy: its clients hear of failed and limited jobs, so those don't set the exit code. */
  servesClients?: boolean;
  report?: Report;
}

/** Checks the path of `--report`. Without that flag, the report's code is not loaded at all. */
export async function reportFor(
  { settings }: Invocation,
  command: CommandName,
  inputs?: readonly string[],
): Promise<Report | undefined> {
  if (settings.report === undefined) return undefined;
  const { Report } = await import('../report/report.js');
  return new Report(settings.report, command, settings, inputs);
}

/** How many jobs this process runs at once. By default it can fill all of `--slots` by itself. */
export function jobsOf({ jobs, slots = 0 }: Settings): number {
  return jobs ?? Math.max(DEFAULT_JOBS, slots);
}

export function policyOf(settings: Settings): Policy {
  const { retries, retryOn, accept, throttledWhen, maxWait, onLimit } = settings;
  const hook = (command: string | undefined): (() => CommandTask) | undefined =>
    command === undefined ? undefined : (): CommandTask => ({ kind: 'command', command });
  return {
    ...backoffOf(settings),
    retries,
    retryOn,
    accept: accept?.flat(),
    throttledWhen,
    maxWait,
    onLimit,
    onRetry: hook(settings.onRetry),
    fallback: hook(settings.fallback),
  };
}

/** The parts that all commands which send jobs share: the engine and its store, the meter, stopping, and the exit code. */
export class Session implements RunContext {
  readonly engine: Engine;
  readonly progress: Progress;
  readonly reporter: Reporter;
  readonly console: Console;
  readonly settings: Settings;
  /** Resolves once nothing more may start. */
  readonly stopped: Promise<void>;
  signal: NodeJS.Signals | undefined;
  error: unknown;
  /** The end of `--duration`. */
  private deadline = Number.POSITIVE_INFINITY;
  private stoppedBy: string | undefined;
  private onStopped: () => void = (): void => undefined;
  view: View | undefined;
  private counting: Promise<void> | undefined;
  private cancelDeadline: Cancel | undefined;

  private constructor(
    { settings, console }: Invocation,
    store: Store,
    private readonly options: SessionOptions,
  ) {
    this.settings = settings;
    this.console = console;
    this.reporter = new Reporter(console, settings.verbose ?? false);
    this.progress = new Progress(systemClock, tightestLimit(settings.limits));
    const tokens = new TokenCount(systemClock, settings.limits);
    this.progress.tokens = tokens;
    const onNotice = (message: string): void => {
      if (!settings.quiet) console.say(message, 'yellow');
    };
    this.stopped = new Promise((resolve) => {
      this.onStopped = resolve;
    });
    this.engine = new Engine({
      store,
      clock: systemClock,
      limits: settings.limits,
      rules: settings.rules,
      policy: policyOf(settings),
      jobs: jobsOf(settings),
      mostJobs: settings.jobs === undefined ? Math.min(MAX_JOBS, mostJobs(false)) : undefined,
      jobsPerHost: settings.jobsPerHost,
      sharedSlots: settings.slots,
      maxOutageMs: settings.maxOutage,
      adapt: settings.adapt ?? true,
      marginMs: settings.margin,
      ...options,
      deadline: settings.duration === undefined ? undefined : (): number => this.deadline,
      expectsMore: (): boolean => this.progress.isReading,
      pricing: new Accountant({ clock: systemClock, onNotice, onUsage: (used, counted) => tokens.note(used, counted) }),
    });
    this.engine.on('job', (event) => this.noteEvent(event));
    this.engine.on('notice', onNotice).on('error', (error) => this.fail(error));
    if (settings.verbose) this.engine.on('detail', (message) => console.say(message, 'dim'));
    console.onError = (error: Error): void => this.fail(error);
    this.armDeadline();
    if (options.report) {
      options.report.watch(this);
      // A run that is stuck after a signal, or that crashes, never comes to `finish`.
      process.once('exit', (code: number) => this.writeCutShort(code));
    }
  }

  static async open(invocation: Invocation, options: SessionOptions): Promise<Session> {
    const { settings, console } = invocation;
    const store = await openStore(settings, systemClock, (message) => console.say(message, 'yellow'));
    if (settings.verbose) sayConfig(invocation);
    const auth = await authFor(invocation, () => session.view?.hide?.());
    const session: Session = new Session(
      invocation,
      store,
      auth ? { ...options, ...auth, sharesTerminal: true } : options,
    );
    await session.showMeter();
    return session;
  }

  /** `reason` completes the summary's "stopped by". */
  stop(reason: string, kind: StopKind): void {
    if (this.stoppedBy === undefined || kind === 'interrupted') this.stoppedBy = reason;
    this.engine.stop(kind);
    this.onStopped();
  }

  /** Stops the run for an error. Only the first error is printed, since later ones follow from it. */
  fail(error: unknown): void {
    if (this.error !== undefined) return;
    this.error = error;
    if (error instanceof OutputClosed) this.engine.abort();
    else this.console.say(causeOf(error), 'red');
    this.stop(error instanceof OutputClosed ? 'the closing of stdout' : 'that error', 'interrupted');
  }

  /** Closes the store, writes the report, prints the summary, and returns the exit code. */
  async finish(notes: readonly string[] = []): Promise<number> {
    const { engine, progress, console, settings, stoppedBy } = this;
    this.cancelDeadline?.();
    await engine.close();
    this.view?.stop();
    await console.out.flushed();
    const hasNothingToAdd = this.error !== undefined && (this.error instanceof OutputClosed || progress.read === 0);
    const isSilent = this.options.single || hasNothingToAdd || (settings.quiet && this.outcomeCode() === EXIT.ok);
    if (stoppedBy && (!isSilent || this.options.report))
      await Promise.race([this.countJobs(), new Promise((resolve) => setTimeout(resolve, 1000))]);
    this.writeReport(this.exitCode(), stoppedBy ?? this.signal);
    if (isSilent) return this.exitCode();

    const unwritten = console.out.error ? ['not all of their output was written'] : [];
    console.say(
      summaryOf(progress, {
        now: systemClock.now(),
        stoppedBy,
        discoveredLimits: this.discoveredLimits(),
        notes: [...unwritten, ...(progress.tokens?.summary ?? []), ...this.reporter.totals(), ...notes],
      }),
      this.outcomeCode() === EXIT.ok ? undefined : 'yellow',
    );
    return this.exitCode();
  }

  /** The learnt limits that are worth advising: those that are lower than the user's own. */
  private discoveredLimits(): DiscoveredLimit[] {
    const { allowedPerSecond = Number.POSITIVE_INFINITY } = this.progress;
    const discoveredLimits = this.engine.snapshot().discoveredLimits(MAX_ADVISED_LIMITS);
    return discoveredLimits.filter(({ perSecond }) => perSecond < allowedPerSecond);
  }

  private writeReport(exitCode: number, stoppedBy: string | undefined): void {
    const error = this.error === undefined || this.error instanceof OutputClosed ? undefined : causeOf(this.error);
    try {
      this.options.report?.write(this, { exitCode, stoppedBy, error, discoveredLimits: this.discoveredLimits() });
    } catch (failure) {
      this.console.say(causeOf(failure), 'red');
      this.error ??= failure;
    }
  }

  /** Writes the report of a run that is exiting without `finish`. */
  private writeCutShort(exitCode: number): void {
    const isQuit = exitCode === exitCodeOfSignal('SIGQUIT');
    this.writeReport(exitCode, isQuit ? 'SIGQUIT' : (this.signal ?? this.stoppedBy ?? 'an error'));
  }

  private exitCode(): number {
    const code = this.outcomeCode();
    return this.options.servesClients && (code === EXIT.failed || code === EXIT.limited) ? EXIT.ok : code;
  }

  private outcomeCode(): number {
    const { counts } = this.progress;
    if (this.signal) return exitCodeOfSignal(this.signal);
    if (this.error !== undefined && !(this.error instanceof OutputClosed)) return exitCodeOfError(this.error);
    if (counts.failed > 0) return EXIT.failed;
    return counts.limited > 0 ? EXIT.limited : EXIT.ok;
  }

  private noteEvent(event: JobEvent): void {
    if (event.type === 'start') {
      // `--duration` counts from the first start, if that comes within a second of the launch.
      if (this.progress.starts.total === 0 && systemClock.now() - this.progress.startedAt < 1000) this.armDeadline();
      this.progress.noteStart(event.permit, event.job.weight);
    }
    this.reporter.noteEvent(event);
  }

  private armDeadline(): void {
    const { duration } = this.settings;
    if (duration === undefined) return;
    this.cancelDeadline?.();
    // The deadline is set slightly early, so that rounding never lets in a start that is due exactly at the end.
    this.deadline = systemClock.now() + duration - Math.min(1, duration / 100);
    this.cancelDeadline = systemClock.at(this.deadline, () => this.stop('--duration', 'finished'));
  }

  private countJobs(): Promise<void> | undefined {
    if (this.progress.total !== undefined) return undefined;
    this.counting ??= this.options.count?.().then((total) => {
      this.progress.total ??= total;
    });
    return this.counting;
  }

  private async showMeter(): Promise<void> {
    const { engine, progress, console, settings } = this;
    const waitsOnly = this.options.single ?? false;
    const onNeedTotal = (): void => void this.countJobs();
    if (settings.quiet || settings.progress === false) return;
    if (console.isTerminal && !waitsOnly) {
      const { TerminalView } = await import('../meter/terminal-view.js');
      this.view = new TerminalView(engine, progress, console, onNeedTotal, this.options.sharesTerminal);
    } else {
      this.view = new PlainView(engine, progress, console, {
        longWaitMs: waitsOnly ? NOTICED_WAIT_MS : LONG_WAIT_MS,
        waitsOnly,
        onNeedTotal,
      });
    }
  }
}
