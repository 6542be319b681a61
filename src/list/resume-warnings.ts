import { existsSync, fstatSync } from 'node:fs';
import type { InputRecord } from '../input/records.js';
import { hasEffect, type Job } from '../job/job.js';
import type { Console } from '../output/console.js';
import { DigestTable } from '../output/digest-table.js';
import type { Journal } from '../output/journal.js';
import { repairTornLine } from '../output/torn-line.js';
import { oncePerTopic } from '../support/once.js';
import { plural } from '../support/text.js';

export interface ResumeWarningsOptions {
  journal: Journal;
  console: Console;
  /** Whether results go to stdout. */
  printsResults: boolean | undefined;
  /** Whether every result ends with a newline, so that a line without one must have been cut short. */
  endsLines: boolean;
  /** Whether the output is a table, whose last line `TableOutput` repairs. */
  isTable: boolean;
}

/** Shortens a row's digest to a number for a `DigestTable`, in which 0 means absent. */
function numberOf(row: string): number {
  return Number.parseInt(`1${row.slice(0, 7)}`, 16);
}

/** Under `--resume`: warns when the output of a done job is missing, or a job may be run twice or wrongly skipped. */
export class ResumeWarnings {
  private isStdoutEmptied = false;
  private missing: { count: number; first: string } | undefined;

  private readonly sayOnce = oncePerTopic((message) => this.options.console.say(message, 'yellow'));
  /**
   * The journal may record a job as done without saying for which input row. For each such job, this has the row that
   * was assumed to be the done one, and so was skipped.
   */
  private readonly guessedRows = new DigestTable();
  private resent = 0;
  private edited = 0;
  private editedUploads = 0;

  /** Repairs a last line of stdout's file that a kill has cut short, so call this before anything is printed. */
  constructor(private readonly options: ResumeWarningsOptions) {
    const { journal, console, printsResults, endsLines, isTable } = options;
    if (!printsResults || !console.out.isFile) return;
    const { fd } = console.streams.stdout;
    this.isStdoutEmptied = !journal.isNew && fstatSync(fd).size === 0;
    const mended = isTable || journal.isNew ? undefined : repairTornLine(fd, endsLines, journal.wholeOutputBytes(fd));
    if (!isTable) journal.followOutput(fd);
    if (mended?.kind === 'torn')
      console.say(`the output ended in half a result, which is taken away and done again: ${mended.removed}`, 'yellow');
    else if (mended && endsLines)
      console.say('the output ended in the middle of a line, which may be half a result', 'yellow');
  }

  /**
   * Notes a job that is skipped as done. `guess` is given if the journal does not say for which input row it was done.
   */
  noteSkipped({ outputPath }: Job, guess?: { identity: string; row: string }): void {
    const { journal, console } = this.options;
    if (guess) this.guessedRows.set(guess.identity, numberOf(guess.row));
    if (outputPath !== undefined && !existsSync(outputPath))
      this.missing = { count: (this.missing?.count ?? 0) + 1, first: this.missing?.first ?? outputPath };
    if (!this.isStdoutEmptied) return;
    this.isStdoutEmptied = false;
    console.say(
      `stdout is an empty file, and the jobs that ${journal.path} knows as done are not printed again. If > has just emptied it, >> was wanted: delete ${journal.path} to get them again.`,
      'yellow',
    );
  }

  /** Warns that a job is skipped as done, although its input row has been edited since. */
  noteEdited({ source, line }: InputRecord): void {
    this.edited += 1;
    this.sayOnce(
      'edited',
      `${source}:${line} has changed since its job was done. The job is not repeated, so the output has the row as it was. To run it again, give the row a new id.`,
    );
  }

  /** Warns that a job is skipped as done, although a file that it uploaded has been edited since. */
  noteEditedUpload({ source, line }: InputRecord): void {
    this.editedUploads += 1;
    this.sayOnce(
      'edited upload',
      `${source}:${line}: its file has changed since it was uploaded. The job is not repeated, so the server has the file as it was. To send it again, run that job without --resume.`,
    );
  }

  /** Notes a job that is about to be run, and warns if an earlier run may have run it too. */
  noteUndone({ task }: Job, { source, line }: InputRecord, identity: string, row: string): void {
    const { earlier, path, isNew } = this.options.journal;
    if (isNew) return;
    const guessed = this.guessedRows.get(identity);
    if (guessed !== 0 && guessed !== numberOf(row))
      this.sayOnce(
        'guessed',
        `${source}:${line} is the same job as an earlier row, and ${path} does not say which of them is done. The earlier one is skipped: check that the output has it.`,
      );
    if (hasEffect(task) && earlier.isUnsettled(identity)) {
      this.resent += 1;
      this.sayOnce(
        'unsettled',
        `${source}:${line} is sent again, though an earlier run may have sent it before: that ${task.method} may have taken effect.`,
      );
    } else if (earlier.isDoneForSomeRow(identity)) {
      this.sayOnce(
        'differs',
        `${source}:${line} is the same job as a row that is done, but its other values differ, so it is run too.`,
      );
    }
  }

  /** Returns the notes for the summary. */
  finish(): string[] {
    const { journal, console } = this.options;
    if (this.missing)
      console.say(
        `the output of ${plural(this.missing.count, 'skipped job')} is missing, such as ${this.missing.first}. To get it again, run those jobs without --resume, or delete ${journal.path} to do all.`,
        'yellow',
      );
    return [
      ...(this.resent > 0 ? [`${plural(this.resent, 'request')} may have been sent before`] : []),
      ...(this.edited > 0 ? [`${plural(this.edited, 'edited row')} not run again`] : []),
      ...(this.editedUploads > 0 ? [`${plural(this.editedUploads, 'changed upload')} not sent again`] : []),
    ];
  }
}
