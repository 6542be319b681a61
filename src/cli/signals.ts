import { isAttached } from '../support/terminal.js';
import { exitCodeOfSignal } from './exit-codes.js';
import type { Session } from './session.js';

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** Supervisors send SIGKILL about ten seconds after SIGTERM. */
export const TERM_GRACE_MS = 5000;
/** The process exits this long after it has killed its jobs, even if the reader of stdout is stuck. */
const LAST_GRACE_MS = 2000;
/** A second signal within this time is ignored: `npm run` and `timeout` forward a signal that we already got. */
const ECHO_MS = 30;

export interface StopHandlers {
  /** Called at the first signal, in place of stopping the engine. */
  drain?(signal: NodeJS.Signals): void;
  /** Ends at once whatever is still running. */
  kill?(): void;
}

/**
 * After the first signal, no more jobs start. A second signal, or the end of SIGTERM's grace period, ends the running
 * jobs.
 */
export function stopOnSignals(session: Session, { drain, kill }: StopHandlers = {}): void {
  const { engine, console } = session;
  const attached = isAttached();
  let firstAt = 0;
  const endJobs = (signal: NodeJS.Signals): void => {
    session.stop(session.signal ?? signal, 'interrupted');
    engine.abort();
    const killAndLeave = (): void => {
      kill?.();
      setTimeout(() => process.exit(exitCodeOfSignal(session.signal ?? signal)), LAST_GRACE_MS).unref();
    };
    setTimeout(killAndLeave, LAST_GRACE_MS / 2).unref();
  };

  for (const signal of STOP_SIGNALS) {
    process.on(signal, () => {
      // Node undoes nohup's ignoring of SIGHUP, so a process that started with no terminal ignores it here.
      if (signal === 'SIGHUP' && !attached) return;
      if (session.signal) return performance.now() - firstAt > ECHO_MS ? endJobs(signal) : undefined;
      session.signal = signal;
      firstAt = performance.now();
      if (drain) drain(signal);
      else session.stop(signal, 'interrupted');
      if (signal !== 'SIGINT') setTimeout(() => endJobs(signal), TERM_GRACE_MS).unref();
      else if (engine.snapshot().running > 0)
        console.say('letting the running jobs finish. Press Ctrl-C again to end them', 'yellow');
    });
  }
}

/** Passes Ctrl-Z and Ctrl-\ on to the commands, which run in process groups that the terminal does not signal. */
export function passOnJobControl(session: Session, signalJobs: (signal: NodeJS.Signals) => void): void {
  const suspend = (): void => {
    session.view?.hide?.();
    signalJobs('SIGSTOP');
    // With no listener the signal stops this process, and `kill` returns when it goes on.
    process.off('SIGTSTP', suspend).kill(process.pid, 'SIGTSTP');
    process.on('SIGTSTP', suspend);
    signalJobs('SIGCONT');
  };
  process.on('SIGTSTP', suspend).on('SIGQUIT', () => {
    session.view?.stop();
    process.exit(exitCodeOfSignal('SIGQUIT'));
  });
}
