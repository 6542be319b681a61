import { fstatSync } from 'node:fs';
import { Chalk, type ChalkInstance } from 'chalk';
import { hideValues } from '../support/secrets.js';
import { isTerminal } from '../support/terminal.js';
import { inert } from '../support/text.js';
import { Channel, type OutputStream } from './channel.js';

export interface Streams {
  stdout: OutputStream;
  stderr: OutputStream;
}

type Tone = 'red' | 'yellow' | 'green' | 'dim';

const [STDOUT, STDERR] = [1, 2];

function isSameFile(a: number, b: number): boolean {
  const [first, second] = [fstatSync(a), fstatSync(b)];
  return first.dev === second.dev && first.ino === second.ino && first.ino !== 0;
}

function ignore(): void {}

/** The process's two output channels: stdout for the jobs' output, and stderr for throttle's own messages. */
export class Console {
  readonly out: Channel;
  /** The same channel as `out` if both streams go to one place, so that their writes don't interleave. */
  readonly err: Channel;
  readonly chalk: ChalkInstance;
  /** Whether stderr is a terminal that can show a live meter. */
  readonly isTerminal: boolean;
  /** Called when stdout is closed or full. Errors on stderr are ignored, as they are no reason to stop the jobs. */
  onError: ((error: Error) => void) | undefined;
  private opened: Streams | undefined;

  constructor(environment: NodeJS.ProcessEnv) {
    this.out = new Channel(
      STDOUT,
      () => process.stdout,
      'stdout',
      (error) => this.onError?.(error),
    );
    this.err = isSameFile(STDOUT, STDERR) ? this.out : new Channel(STDERR, () => process.stderr, 'stderr', ignore);
    this.isTerminal = isTerminal(STDERR) && environment.TERM !== 'dumb';
    const isForced = !['', '0', 'false'].includes(environment.FORCE_COLOR ?? '');
    this.chalk = new Chalk({ level: !environment.NO_COLOR && (this.isTerminal || isForced) ? 1 : 0 });
  }

  /** For writing past the channels. Such a write's error is ignored, and the channel meets it again. */
  get streams(): Streams {
    this.opened ??= { stdout: process.stdout.on('error', ignore), stderr: process.stderr.on('error', ignore) };
    return this.opened;
  }

  /**
   * Prints one line on stderr. Secrets are hidden, and text from a file, a job or a server is made harmless, so that it
   * can't control a terminal or a CI log.
   */
  say(message: string, tone?: Tone): void {
    const line = inert(hideValues(message));
    this.endLine();
    this.err.write(`${this.chalk.dim('throttle:')} ${tone ? this.chalk[tone](line) : line}\n`);
  }

  /** Ends any unfinished line, so that the next message starts on a line of its own. */
  endLine(): void {
    if (!this.err.atLineStart) this.err.write('\n');
  }

  async flushed(): Promise<void> {
    await Promise.all([this.out.flushed(), this.err.flushed()]);
  }
}
