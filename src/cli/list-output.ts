import type { Settings } from '../config/settings.js';
import type { Paging } from '../flows/pages.js';
import type { Journal } from '../output/journal.js';
import { LiveOutput } from '../output/live-output.js';
import { TableOutput } from '../output/table-output.js';
import { type Expectation, PathWatch } from '../picking/expectation.js';
import { Picker } from '../picking/picker.js';
import { UsageError } from '../support/errors.js';
import type { Invocation } from './invocation.js';

/** Any one of `--paginate`, `--next` and `--max-pages` turns on the following of pages. */
export function followsPages({ paginate, next, maxPages }: Settings): boolean {
  return Boolean(paginate || next) || maxPages !== undefined;
}

export function pagingOf({ settings }: Invocation): Paging | undefined {
  const { next: strategies, maxPages, select, ignoreSign: ignored, verbose } = settings;
  return followsPages(settings)
    ? { strategies, maxPages, select, ignored, verbose, counts: { pages: 0, cut: 0 } }
    : undefined;
}

export function pickerOf({ settings, console }: Invocation): Picker | undefined {
  const { select, column: columns = [] } = settings;
  if (select === undefined && columns.length === 0) return undefined;
  return new Picker({ select, columns, onNote: (message) => console.say(message, 'yellow') });
}

export function expectationsOf({ settings, console }: Invocation): Expectation[] | undefined {
  if (!settings.expect?.length) return undefined;
  const onNote = (message: string): void => console.say(message, 'yellow');
  return settings.expect.map((condition) => ({ ...condition, watch: new PathWatch(condition, onNote) }));
}

function checkLineFlags({ settings: { lineBuffer, tag, json, column, batch } }: Invocation): void {
  if (json && (lineBuffer || tag))
    throw new UsageError(
      `${tag ? '--tag' : '--line-buffer'} can't go with --json, which prints one record when a job ends, with its input and all its output. Leave one flag out.`,
    );
  if (tag && column?.length)
    throw new UsageError("--tag can't go with --column, whose rows start with the input already. Leave --tag out.");
  if (tag && batch)
    throw new UsageError("--tag can't go with --batch, since a batch has several inputs. Leave one flag out.");
}

/** Undefined without `--line-buffer`. Throws if another flag can't go with it, or with `--tag`. */
export function liveOutputOf(invocation: Invocation, printsStdout: boolean): LiveOutput | undefined {
  checkLineFlags(invocation);
  const { settings, console } = invocation;
  if (!settings.lineBuffer) return undefined;
  const keepsOutput = Boolean(settings.cache ?? settings.until ?? settings.follow ?? settings.expect?.length);
  return new LiveOutput({ console, tags: settings.tag ?? false, printsStdout, keepsOutput });
}

/** `--column` prints a table, except under `--json`. */
export function tableOf({ settings, console }: Invocation, journal: Journal | undefined): TableOutput | undefined {
  const { column: columns = [], json, format, escapeFormulas = true } = settings;
  if (columns.length === 0 || json) return undefined;
  return new TableOutput({
    console,
    names: columns.map(({ name }) => name),
    format,
    escapesFormulas: escapeFormulas,
    isResumed: journal?.isNew === false,
    wholeBytes: console.out.isFile ? journal?.wholeOutputBytes(console.streams.stdout.fd) : undefined,
    onBegin: () => journal?.followOutput(console.streams.stdout.fd),
  });
}
