import { existsSync, fstatSync } from 'node:fs';
import type { Job } from '../job/job.js';
import type { Console } from '../output/console.js';
import type { Journal } from '../output/journal.js';
import { mendTornLine } from '../output/torn-line.js';
import { plural } from '../support/text.js';

export interface ResumptionOptions {
  journal: Journal;
  console: Console;
  /** Whether results go to stdout, and whether each surely ends its line there. */
  printsResults: boolean | undefined;
  endsLines: boolean;
  /** A table mends its own end. */
  isTable: boolean;
}

/** Checks that what the journal calls done is still there. */
export class Resumption {
  private isStdoutEmptied = false;
  private missing: { count: number; first: string } | undefined;

  /** Nothing may have been written to stdout yet. */
  constructor(private readonly options: ResumptionOptions) {
    const { journal, console, printsResults, endsLines, isTable } = options;
    if (!printsResults || !console.out.isFile || journal.isNew) return;
    const { fd } = console.streams.stdout;
    this.isStdoutEmptied = fstatSync(fd).size === 0;
    const mended = isTable ? undefined : mendTornLine(fd, endsLines);
    if (mended === 'removed')
      console.say('the output ended in half a result, which is taken away and done again', 'yellow');
    else if (mended && endsLines)
      console.say('the output ended in the middle of a line, which may be half a result', 'yellow');
  }

  noteSkipped({ outputPath }: Job): void {
    const { journal, console } = this.options;
    if (outputPath !== undefined && !existsSync(outputPath))
      this.missing = { count: (this.missing?.count ?? 0) + 1, first: this.missing?.first ?? outputPath };
    if (!this.isStdoutEmptied) return;
    this.isStdoutEmptied = false;
    console.say(
      `stdout is an empty file, and the jobs that ${journal.path} knows as done are not printed again. If > has just emptied it, >> was wanted: delete ${journal.path} to get them again.`,
      'yellow',
    );
  }

  finish(): void {
    const { journal, console } = this.options;
    if (!this.missing) return;
    console.say(
      `the output of ${plural(this.missing.count, 'skipped job')} is missing, such as ${this.missing.first}. To get it again, run those jobs without --resume, or delete ${journal.path} to do all.`,
      'yellow',
    );
  }
}
