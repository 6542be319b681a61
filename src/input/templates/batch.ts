import { httpTask } from '../../job/http-task.js';
import type { BatchRow, Job, Task } from '../../job/job.js';
import { BadJobError, UsageError } from '../../support/errors.js';
import { looseName } from '../fields.js';
import { isJsonTemplate, jsonFiller } from './body.js';
import { scriptIndex } from './command.js';
import { type Section, splitAtElements } from './json-elements.js';
import {
  type Filler,
  outline,
  type Placeholder,
  placeholdersOf,
  type Template,
  type TemplateContext,
  valueFor,
} from './template.js';
import { isInHost, urlOfPieces, urlPiecesOf } from './url.js';

export interface BatchTemplateOptions {
  size: number;
  /** The text between two rows' values in a URL. */
  join: string;
  /** The PATH of an answer's key, and the row's field that it is compared with. */
  key?: { path: string; field?: string };
  /** The fields that `per=` names. They are the same for all the rows of a batch, so they are written once. */
  sharedFields: readonly string[];
}

export interface JobTemplates {
  command?: readonly Template[];
  url?: Template;
  body?: Template;
  /** The request's declared Content-Type. */
  type: string;
}

/** The JSON key or the parameter whose value begins at the end of a text. */
const LABEL = /"([^"]+)"\s*:\s*(?:"[^"]*)?$|[?&]([^?&=]+)=[^&]*$/;
const ONE_ARGUMENT = /\$\{?[1-9]/;
const ALL_ARGUMENTS = /\$\{?[@*#]|\bshift\b|\bfor\s+\w+\s*(;|\n|\sdo\b)/;
const JSON_LINES = /nd-?json|jsonl|json-?lines/i;

function refuse(problem: string): never {
  throw new UsageError(`--batch: ${problem}`);
}

/** A JSON null has no text, though a body may hold it. */
function textFor(placeholder: Placeholder, values: TemplateContext): string {
  try {
    return valueFor(placeholder, values);
  } catch (error) {
    if (error instanceof BadJobError) return '';
    throw error;
  }
}

/**
 * Puts several rows into one task. The command, or the URL and then the body, is cut into sections. Each row fills them
 * in, and a batch writes a repeated section once for each row.
 */
export class BatchTemplate {
  private readonly sections: Section[];
  /** How many of the sections are the URL's. */
  private readonly urlLength: number = 0;
  private readonly bodyFillers: Filler<string>[] = [];
  private readonly isJsonLines: boolean;
  /** One placeholder for each field that is repeated. */
  private readonly varying: Placeholder[];
  private readonly key: Placeholder | undefined;

  constructor(
    private readonly templates: JobTemplates,
    private readonly options: BatchTemplateOptions,
  ) {
    const { command, url, body, type } = templates;
    this.isJsonLines = JSON_LINES.test(type);
    if (url) {
      const inBody = body ? this.bodySections(body) : [];
      this.bodyFillers = inBody.map(({ template }) => jsonFiller(template));
      this.sections = [...this.urlSections(url, inBody), ...inBody];
      this.urlLength = url.length;
    } else {
      this.sections = this.commandSections(
        command ?? refuse('it needs a template. Give --url or a command after --, or turn it off with --batch 1.'),
      );
    }
    const repeated = this.sections.flatMap(({ template, isRepeated }) => (isRepeated ? placeholdersOf(template) : []));
    this.varying = [...new Map(repeated.filter(this.varies).map((each) => [each.name, each])).values()];
    if (this.varying.length === 0)
      refuse(`no placeholder takes the rows' values. Write one like --url '…?ids={id}' or -d '{"ids":["{id}"]}'.`);
    this.key = options.key && this.keyPlaceholder(options.key);
  }

  /** The fields that a row's `values` are from. */
  get names(): string[] {
    return this.varying.map(({ name }) => name);
  }

  /** A warning if the command is probably not what the user meant. */
  get note(): string | undefined {
    const isMixed = this.templates.command && this.sections.filter(({ isRepeated }) => isRepeated).length > 1;
    return isMixed
      ? '--batch repeats each argument by itself, so {a} {b} becomes a1 a2 b1 b2. --dry-run shows the commands.'
      : undefined;
  }

  /** What one batch is, for messages. */
  get noun(): string {
    return this.templates.url ? 'request' : 'command';
  }

  rowOf(values: TemplateContext, task: Task): BatchRow {
    const { url } = this.templates;
    const pieces =
      task.kind === 'command'
        ? (task.command as readonly string[])
        : [...urlPiecesOf(url ?? [], values), ...this.bodyFillers.map((fill) => fill(values))];
    const shared = pieces.filter((_, index) => !this.sections[index]?.isRepeated);
    const own = pieces.filter((_, index) => this.sections[index]?.isRepeated);
    const { join } = this.options;
    // The server would take such a value for two, and the answers would no longer line up with the rows.
    const hasJoin = this.sections.some(
      ({ template: [part], isRepeated }, index) =>
        index < this.urlLength && isRepeated && textFor(part as Placeholder, values).includes(join),
    );
    return {
      pieces,
      group: hasJoin ? undefined : JSON.stringify([shared, task.kind === 'http' && task.headers]),
      own: own.join('\0'),
      values: this.varying.map((placeholder) => textFor(placeholder, values)),
      key: this.key && valueFor(this.key, values),
    };
  }

  /** The task for these jobs, which must all be of one `group`. */
  merge(jobs: readonly Job[]): Task {
    const { task } = jobs[0] as Job;
    const filled = this.sections.map(({ isRepeated }, index) =>
      (isRepeated ? jobs : jobs.slice(0, 1)).map(({ row }) => row?.pieces[index] as string),
    );
    if (task.kind !== 'http') return { kind: 'command', command: filled.flat() };
    const inUrl = filled.slice(0, this.urlLength);
    const url = inUrl.some(({ length }) => length > 1)
      ? urlOfPieces(inUrl.map((each) => each.join(this.options.join)))
      : task.url;
    const inBody = filled.slice(this.urlLength).map((each) => each.join(this.isJsonLines ? '' : ','));
    const merged = httpTask(
      task.method,
      url,
      task.headers,
      inBody.length > 0 ? Buffer.from(inBody.join('')) : (task.body as Buffer | undefined),
    );
    merged.secrets = jobs.flatMap(({ secrets = [] }) => secrets);
    return merged;
  }

  private readonly varies = ({ name }: Placeholder): boolean =>
    !this.options.sharedFields.some((field) => looseName(field) === looseName(name));

  private commandSections(words: readonly Template[]): Section[] {
    const script = scriptIndex(words.map((word) => outline(word, '')));
    const code = outline(words[script] ?? [], '');
    if (this.options.size > 1 && ONE_ARGUMENT.test(code) && !ALL_ARGUMENTS.test(code))
      refuse(
        `the script reads $1, and would leave out the batch's other rows. Use "$@", like: for x in "$@"; do …; done`,
      );
    return words.map((template, index) => {
      const [varying] = placeholdersOf(template).filter(this.varies);
      if (varying && (index === 0 || index === script))
        refuse(
          `${varying.written} is in the ${index === 0 ? "program's name" : "shell's script"}, which can't be repeated. Make it an argument.`,
        );
      return { template, isRepeated: varying !== undefined };
    });
  }

  /** If the query or the body takes the rows, a value in the path says where they go, as in `/shops/{shop}?ids={id}`. */
  private urlSections(url: Template, inBody: readonly Section[]): Section[] {
    const befores = url.map((_, index) => outline(url.slice(0, index), 'x'));
    const isVarying = url.map(
      (part, index) => typeof part !== 'string' && this.varies(part) && !isInHost(befores[index] ?? ''),
    );
    const isInQuery = befores.map((before) => before.includes('?'));
    const hasFixedPath = inBody.some(({ isRepeated }) => isRepeated) || isVarying.some((is, at) => is && isInQuery[at]);
    return url.map((part, index) => ({
      template: [part],
      isRepeated: isVarying[index] === true && (isInQuery[index] === true || !hasFixedPath),
    }));
  }

  /** No sections if all the rows of a batch have the same body. */
  private bodySections(body: Template): Section[] {
    const [varying] = placeholdersOf(body).filter(this.varies);
    if (!varying) return [];
    if (this.isJsonLines)
      return [{ template: outline(body, 'x').endsWith('\n') ? body : [...body, '\n'], isRepeated: true }];
    const sections = isJsonTemplate(body, this.templates.type) ? splitAtElements(body, this.varies) : varying;
    if (Array.isArray(sections)) return sections;
    return refuse(
      `${sections.written} is not inside a JSON array, so the body can't hold several rows. Write it like {"items":["${sections.written}"]}. To send only rows with the same ${sections.written} together, add --per ${sections.name}.`,
    );
  }

  private keyPlaceholder({ path, field }: NonNullable<BatchTemplateOptions['key']>): Placeholder {
    if (field !== undefined) return { name: field, written: `{${field}}` };
    const [first, second] = this.varying;
    const name = looseName(path.split('.').at(-1) ?? '');
    // What the request itself sends under that name is what comes back, even if a field has the name too.
    const labelled = [this.templates.body ?? [], this.templates.url ?? []].flatMap((template) =>
      template.filter((part, index): part is Placeholder => {
        const before = template[index - 1];
        const label = typeof before === 'string' ? LABEL.exec(before) : null;
        return typeof part !== 'string' && looseName(label?.[1] ?? label?.[2] ?? ' ') === name;
      }),
    );
    return (
      (second ? (labelled[0] ?? this.varying.find((each) => looseName(each.name) === name)) : first) ??
      refuse(
        `key=${path} could be any of ${this.varying.map(({ written }) => written).join(', ')}. Name the row's field, like key=${path}:${first?.name}.`,
      )
    );
  }
}
