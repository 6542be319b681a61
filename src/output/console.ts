import { fstatSync } from 'node:fs';
import { Chalk, type ChalkInstance } from 'chalk';
import { hideValues } from '../support/secrets.js';
import { inert } from '../support/text.js';
import { Channel, type OutputStream } from './channel.js';

export interface Streams {
  stdout: OutputStream;
  stderr: OutputStream;
}

type Tone = 'red' | 'yellow' | 'green' | 'dim';

function isSameFile(a: OutputStream, b: OutputStream): boolean {
  const [first, second] = [fstatSync(a.fd), fstatSync(b.fd)];
  return first.dev === second.dev && first.ino === second.ino && first.ino !== 0;
}

/** Jobs' output on stdout, and our own words on stderr. */
export class Console {
  readonly out: Channel;
  /** The same channel as `out` where both go to one place, so that neither cuts into the other. */
  readonly err: Channel;
  readonly chalk: ChalkInstance;
  /** Whether stderr can take a live meter. */
  readonly isTerminal: boolean;
  /** Told when stdout is closed or full. A broken stderr is no reason to stop the work. */
  onError: ((error: Error) => void) | undefined;

  constructor(
    readonly streams: Streams,
    environment: NodeJS.ProcessEnv,
  ) {
    const { stdout, stderr } = streams;
    this.out = new Channel(stdout, 'stdout', (error) => this.onError?.(error));
    this.err = isSameFile(stdout, stderr) ? this.out : new Channel(stderr, 'stderr', () => undefined);
    this.isTerminal = stderr.isTTY === true && environment.TERM !== 'dumb';
    const isForced = !['', '0', 'false'].includes(environment.FORCE_COLOR ?? '');
    this.chalk = new Chalk({ level: !environment.NO_COLOR && (this.isTerminal || isForced) ? 1 : 0 });
  }

  /** One line on stderr. Whatever a file, a job or a server put into it can't steer a terminal or a CI log. */
  say(message: string, tone?: Tone): void {
    const line = inert(hideValues(message));
    this.endLine();
    this.err.write(`${this.chalk.dim('throttle:')} ${tone ? this.chalk[tone](line) : line}\n`);
  }

  /** Our words start a line of their own. */
  endLine(): void {
    if (!this.err.atLineStart) this.err.write('\n');
  }

  async flushed(): Promise<void> {
    await Promise.all([this.out.flushed(), this.err.flushed()]);
  }
}
