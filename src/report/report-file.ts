import {
  accessSync,
  appendFileSync,
  closeSync,
  constants,
  fstatSync,
  openSync,
  realpathSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { extname } from 'node:path';
import { causeOf, FatalError, UsageError } from '../support/errors.js';
import { htmlReportOf } from './html-report.js';
import { markdownOf } from './markdown.js';
import type { ReportData } from './report-data.js';

interface Format {
  textOf(figures: ReportData): string;
  appends?: boolean;
}

const PAGE: Format = { textOf: htmlReportOf };
const MARKDOWN: Format = { textOf: markdownOf, appends: true };
const FORMATS: Readonly<Record<string, Format>> = {
  '.html': PAGE,
  '.htm': PAGE,
  '.md': MARKDOWN,
  '.markdown': MARKDOWN,
  '': MARKDOWN,
  '.json': { textOf: jsonOf },
};

/** A file that the run uses: its role, for error messages, and its path or descriptor. */
export type OwnFile = readonly [role: string, file: string | number | undefined];

function jsonOf(figures: ReportData): string {
  const rounded = (key: string, value: unknown): unknown =>
    typeof value === 'number' && key !== 'stepMs' && key !== 'perSecond' ? Math.round(value * 100) / 100 : value;
  return `${JSON.stringify(figures, rounded, 2)}\n`;
}

function statOf(file: string | number | undefined): Stats | undefined {
  try {
    return typeof file === 'number' ? fstatSync(file) : statSync(file ?? '');
  } catch {
    return undefined;
  }
}

/**
 * The file of `--report`, whose extension selects the format. The constructor checks that the path is writable and is
 * not one of the run's other files, without changing anything that is there.
 */
export class ReportFile {
  private readonly format: Format;

  constructor(
    readonly path: string,
    ownFiles: readonly OwnFile[],
  ) {
    if (path === '-') throw new UsageError('--report needs a file. Give a name, like run.html, or /dev/stderr.');
    const format = FORMATS[extname(path).toLowerCase()];
    if (!format)
      throw new UsageError(
        `--report: ${extname(path)} is not a kind of report. End the name with .html, .md or .json.`,
      );
    this.format = format;
    const printed: OwnFile[] = format.appends
      ? []
      : [
          ['stdout', 1],
          ['stderr', 2],
        ];
    const role = this.roleAmong([['stdin', 0], ...printed, ...ownFiles]);
    if (role) throw new UsageError(`--report ${path} is also this run's ${role}. Give the report another name.`);
  }

  write(figures: ReportData): void {
    try {
      (this.format.appends ? appendFileSync : writeFileSync)(this.path, this.format.textOf(figures));
    } catch (error) {
      throw new FatalError(this.unwritable(error));
    }
  }

  /**
   * Returns the role of the file in `files` that is the same file as the report. A missing report file is created
   * briefly, to test that it can be, and to compare inodes.
   */
  private roleAmong(files: readonly OwnFile[]): string | undefined {
    const { path } = this;
    const existing = statOf(path);
    try {
      // Don't open a pipe: that would wait for its reader, and closing it would give the reader end-of-file.
      if (existing && !existing.isFile() && !existing.isDirectory()) accessSync(path, constants.W_OK);
      else closeSync(openSync(path, 'a'));
    } catch (error) {
      throw new UsageError(this.unwritable(error));
    }
    const own = statSync(path);
    const [role] =
      files.find(([, file]) => {
        const other = statOf(file);
        return own.isFile() && other?.dev === own.dev && other.ino === own.ino;
      }) ?? [];
    if (!existing) rmSync(realpathSync(path));
    return role;
  }

  private unwritable(error: unknown): string {
    return `can't write the report ${this.path}: ${causeOf(error)}. Give --report a file in a folder that exists, has room and can be written to.`;
  }
}
