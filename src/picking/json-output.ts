import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import type { Attempt } from '../job/attempt.js';
import { headerText } from '../servers/signals/header-values.js';
import { BadJobError } from '../support/errors.js';
import { toUtf8 } from './charset.js';
import { parseBody } from './parse-body.js';

/** The largest output that is parsed, and the error text for a larger one. */
export const JSON_SIZE_LIMIT = { bytes: 128 << 20, problem: 'is over 128 MiB. Ask for less, or use -o and jq' };

/** An attempt's output (a response body or a command's stdout) as JSON, parsed on first use. */
export class JsonOutput {
  /** A note on how the bytes were decoded, if the charset had to be guessed. */
  guess: string | undefined;
  private parsed: { value: unknown } | { problem: string } | undefined;

  /** `jobFields` returns the job's record as it stands, for the PATHs that begin with `job:`. */
  constructor(
    readonly attempt: Attempt,
    readonly jobFields: () => unknown = (): undefined => undefined,
  ) {}

  /** The parsed value if the output's text mentions this key, and otherwise undefined without parsing. */
  valueIfItHas(key: string): unknown {
    return this.attempt.stdout?.bytes?.includes(JSON.stringify(key)) ? this.value : undefined;
  }

  /** The parsed value, or undefined if the output is not JSON. */
  get value(): unknown {
    const parsed = this.parse();
    return 'value' in parsed ? parsed.value : undefined;
  }

  /**
   * Returns the parsed value. If the output is not JSON, throws a `BadJobError` that names the `flag` which needs it.
   */
  require(flag: string): unknown {
    const parsed = this.parse();
    if ('value' in parsed) return parsed.value;
    throw new BadJobError(`${flag} needs JSON, and its ${this.attempt.exit ? 'output' : 'body'} ${parsed.problem}`);
  }

  /** Where a PATH that begins with `$` starts. For a row of a batch, that is the batch's output without its answers. */
  get top(): unknown {
    const { row } = this.attempt;
    if (!row) return this.value;
    if (row.envelope === undefined) throw new BadJobError('the rest of its batch was not kept');
    return parseBody(Buffer.from(row.envelope));
  }

  header(name: string): string | undefined {
    const { reply } = this.attempt;
    const text = reply && Object.hasOwn(reply.headers, name) ? headerText(reply.headers, name) : undefined;
    if (text === undefined) return undefined;
    const bytes = Buffer.from(text, 'latin1');
    return isUtf8(bytes) ? bytes.toString() : text;
  }

  /** Whether the response is a success that deliberately has no body. */
  get hasNoContent(): boolean {
    const { reply, stdout } = this.attempt;
    return reply !== undefined && [201, 204, 205].includes(reply.status) && !stdout?.size;
  }

  get isHtml(): boolean {
    return (
      /^\s*<(!doctype html|html|head|body)/i.test(this.attempt.stdout?.excerpt().slice(0, 200) ?? '') ||
      /html/i.test(this.header('content-type') ?? '')
    );
  }

  private parse(): { value: unknown } | { problem: string } {
    this.parsed ??= this.read();
    return this.parsed;
  }

  private read(): { value: unknown } | { problem: string } {
    const { stdout } = this.attempt;
    if (!stdout || stdout.size === 0) return { problem: 'is empty' };
    if (stdout.size > JSON_SIZE_LIMIT.bytes) return { problem: JSON_SIZE_LIMIT.problem };
    const { bytes, guess } = toUtf8(stdout.bytes ?? readFileSync(stdout.path as string), this.header('content-type'));
    this.guess = guess;
    try {
      return { value: parseBody(bytes) };
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return {
        problem: this.isHtml
          ? 'is HTML. Check the URL, and whether it needs a login'
          : 'is not JSON. Run it without that flag to see it',
      };
    }
  }
}
