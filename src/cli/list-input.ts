import { isUtf8 } from 'node:buffer';
import { createReadStream, existsSync, fstatSync, readFileSync, type Stats, statSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Settings } from '../config/settings.js';
import { JobBuilder } from '../input/job-builder.js';
import { JobList } from '../input/job-list.js';
import { isWorkbook } from '../input/records.js';
import { fileSource, type Source, stdinSource, textSource } from '../input/sources.js';
import { hasStrayBraces } from '../input/templates/body.js';
import { listSeparatorNote, parallelNotes } from '../input/templates/parallel-notes.js';
import { causeOf, UsageError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { quote } from '../support/text.js';
import type { Invocation } from './invocation.js';
import { uploadOptionsOf } from './upload.js';

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/**
 * The inputs that the operands name. No operand, or `-`, means stdin. Returns undefined if there is only a terminal to
 * read.
 */
export function sourcesOf(
  operands: readonly string[],
  sourceOf: (operand: string, index: number) => Source = fileSource,
): Source[] | undefined {
  if (operands.length === 0 && isatty(0)) return undefined;
  // `process.stdin` reads a folder as an empty input. A file stream reports the error.
  const stdin = stdinSource(() => (fstatSync(0).isDirectory() ? createReadStream('', { fd: 0 }) : process.stdin));
  return (operands.length > 0 ? operands : ['-']).map((operand, index) =>
    operand === '-' ? stdin : sourceOf(operand, index),
  );
}

/** Whether writing to `path` would destroy an input. */
export function isInputFile(path: string, sources: readonly Source[]): boolean {
  const target = statOf(path);
  const inputs = sources.map(({ name, path }) => (path ? statOf(path) : name === 'stdin' ? fstatSync(0) : undefined));
  return target?.isFile() === true && inputs.some((input) => input?.dev === target.dev && input.ino === target.ino);
}

/**
 * Tells whether an operand of `fetch` is a URL or a file. `example.com/a` is a URL. `urls.txt` is a file even if it does
 * not exist, so that a mistyped file name is never requested as a host.
 */
function fetchSource(operand: string, index: number, takesPaths: boolean): Source {
  const isUrl =
    (takesPaths && operand.startsWith('/') && !existsSync(operand.split('/', 2).join('/'))) ||
    /^https?:\/\//i.test(operand) ||
    (!existsSync(operand.split('/')[0] ?? '') && /^([\w-]+\.)+[a-z\d-]+(:\d+|(:\d+)?\/)|^localhost[:/]/i.test(operand));
  // The newlines make its line number in messages its position among the arguments.
  return isUrl ? textSource('argument', '\n'.repeat(index) + operand) : fileSource(operand);
}

/** Reads one `--data` value. With `--url`, an `@FILE` is a template. Without it, the file is sent byte for byte. */
function dataPartOf(data: string, isTemplate: boolean): string | Buffer {
  if (!data.startsWith('@')) return data;
  try {
    const bytes = readFileSync(data === '@-' ? 0 : data.slice(1));
    return isTemplate && isUtf8(bytes) ? bytes.toString().replace(/^\ufeff/, '') : bytes;
  } catch (error) {
    throw new UsageError(`--data: can't read ${data.slice(1)}: ${causeOf(error)}. Give a file's path after the @.`);
  }
}

/** As in curl, several `--data` values are joined with `&`. */
function dataOf(written: readonly string[], isTemplate: boolean): string | Buffer | undefined {
  const parts = written.map((data) => dataPartOf(data, isTemplate));
  if (parts.length <= 1) return parts[0];
  if (parts.every((part) => typeof part === 'string')) return parts.join('&');
  return Buffer.concat(
    parts.map((part, index) => Buffer.concat([Buffer.from(index > 0 ? '&' : ''), Buffer.from(part)])),
  );
}

/** Where `--output` sends the jobs' output. A folder or a device is refused, because output files are renamed into place. */
export function outputTargetOf(output: string | undefined): 'stdout' | 'nowhere' | 'files' {
  if (output === undefined || output === '-' || output === '/dev/stdout') return 'stdout';
  if (output === '/dev/null') return 'nowhere';
  if (output.endsWith('/') || statOf(output)?.isFile() === false) {
    throw new UsageError(
      `--output: ${output} is not a file's name. Give a template, like ${output.replace(/\/?$/, '/')}{#}.out.`,
    );
  }
  return 'files';
}

function perFieldsOf({ per, limits }: Settings): string[] {
  return [per, ...limits.map((limit) => limit.per)].filter((name) => name !== undefined);
}

/** The names of the job fields that limits and rules read. */
function fieldsReadBy({ limits, rules }: Settings): string[] {
  return [...limits, ...rules.flatMap((rule) => rule.limits)]
    .flatMap(({ per, cost }) => [per, cost].filter((name) => typeof name === 'string'))
    .concat(rules.flatMap(({ match }) => Object.keys(match.field ?? {})));
}

/**
 * Builds the list of jobs from the arguments, and warns of likely mistakes in them. Returns undefined if there is no
 * input.
 */
export function jobListOf(
  { settings, operands, command }: Invocation,
  runsCommands: boolean,
  onNote: (message: string) => void,
): JobList | undefined {
  const { url, baseUrl, method, header, output, format, sheet, shard, batch } = settings;
  if (command?.length === 0)
    throw new UsageError('there is no command after --. Write one, like: throttle run ids.txt -- echo {}');
  const [program = ''] = command ?? [];
  if (/\s/.test(program) && !existsSync(program)) {
    throw new UsageError(
      `${quote(program)} is one word, and no shell reads it. Leave the quotes out, or write: -- sh -c '… "$1"' _ {}`,
    );
  }
  const listNote = listSeparatorNote([...operands, ...(command ?? [])]);
  if (listNote) onNote(listNote);
  const stray = runsCommands ? operands.find((operand) => /^https?:\/\//i.test(operand)) : undefined;
  if (stray) throw new UsageError(`${redact(stray)} is not a file. Use throttle fetch for a URL.`);
  if (settings.json && operands.some((operand) => /^\s*[[{]/.test(operand) && !existsSync(operand)))
    throw new UsageError("--json prints records, and takes no body as curl's does. To send JSON, write -d '{…}'.");
  const takesPaths = baseUrl !== undefined && url === undefined;
  const sources = sourcesOf(
    operands,
    runsCommands ? fileSource : (operand, index): Source => fetchSource(operand, index, takesPaths),
  );
  if (!sources) return undefined;
  const [first, second] = [
    settings.headersTakeStdin && '--header @-',
    settings.data?.includes('@-') && '--data @-',
    sources.some(({ name }) => name === 'stdin') && 'the jobs',
  ].filter(Boolean);
  if (second) throw new UsageError(`${first} and ${second} both want stdin. Put one of them in a file.`);
  // This is no error, because the same command must be able to run a workbook's --failed file.
  if (sheet !== undefined && !sources.some((source) => isWorkbook(source, format)))
    onNote('--sheet is ignored, because no input is a workbook.');

  const data = dataOf(settings.data ?? [], url !== undefined);
  const upload = uploadOptionsOf(settings, command !== undefined, onNote);
  const builder = new JobBuilder({
    runsCommands,
    command,
    url,
    baseUrl,
    method,
    headers: header,
    data,
    upload,
    output: outputTargetOf(output) === 'files' ? output : undefined,
    readFields: fieldsReadBy(settings),
    // A config file's batch can be turned off for a list that has no template.
    batch:
      batch && (batch.size > 1 || url !== undefined || command)
        ? { ...batch, sharedFields: perFieldsOf(settings) }
        : undefined,
    onNote,
  });
  for (const note of [
    ...parallelNotes(command ?? []),
    ...parallelNotes([url ?? ''], '--url'),
    ...parallelNotes(settings.data ?? [], '--data'),
    ...parallelNotes(header?.map(([, value]) => value) ?? [], '--header'),
    ...parallelNotes([output ?? ''], '--output'),
  ])
    onNote(note);
  if (!builder.usesInput)
    onNote('no placeholder takes anything from the input, so every request is the same. In --data, write {line}.');
  else if (typeof data === 'string' && hasStrayBraces(data))
    onNote('{} in --data is sent as it is. For the line, write {line}. For the text itself, write \\{}.');
  if (builder.numbersOutput && settings.failed)
    onNote(
      `a run of ${settings.failed} numbers its jobs from 1 again, so give that run another --output than this {#}.`,
    );
  return new JobList(
    sources,
    builder,
    {
      format,
      sheet,
      nulSeparated: settings.null ?? false,
      isExact: settings.null && (runsCommands || (upload !== undefined && url !== undefined)),
      wanted: builder.wanted,
      optional: builder.optional,
      isData: builder.hasTemplate,
      onNote,
    },
    shard,
  );
}
