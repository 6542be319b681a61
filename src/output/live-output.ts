import type { Job } from '../job/job.js';
import type { Console } from './console.js';
import { LinePrinter } from './line-printer.js';

type Printers = readonly [stdout: LinePrinter | undefined, stderr: LinePrinter];

export interface LiveOptions {
  console: Console;
  tags: boolean;
  /** False if a command's stdout goes to a file, or is picked from. Only its stderr is then live. */
  printsStdout: boolean;
  /** Whether what is printed is needed afterwards too. */
  keepsOutput: boolean;
}

/** `--line-buffer`: gives each command the printers of its lines. */
export class LiveOutput {
  /** With `--keep-order`: the printers of the jobs that wait for their turn, by `seq`. All attempts of a job share them. */
  private readonly held = new Map<number, Printers>();

  constructor(readonly options: LiveOptions) {}

  get keepsOutput(): boolean {
    return this.options.keepsOutput;
  }

  streamsOf(job: Job): Printers {
    return this.held.get(job.seq) ?? this.printersOf(job, false);
  }

  /** Keeps a job's lines back until the returned function is called. */
  hold(job: Job): () => void {
    const { seq } = job;
    const printers = this.printersOf(job, true);
    this.held.set(seq, printers);
    return (): void => {
      for (const printer of printers) printer?.release();
      this.held.delete(seq);
    };
  }

  private printersOf(job: Job, isHeld: boolean): Printers {
    const { console, tags, printsStdout } = this.options;
    return [
      printsStdout ? new LinePrinter(console.out, job, tags, isHeld) : undefined,
      new LinePrinter(console.err, job, tags, isHeld),
    ];
  }
}
