import { setImmediate as nextTurn } from 'node:timers/promises';
import { runCall } from '../../executors/call.js';
import { JsonFields, looksLikeJsonObject, parseJson } from '../../input/fields.js';
import type { Source } from '../../input/sources.js';
import { type Fields, type Job, NO_FIELDS } from '../../job/job.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { sourcesOf } from '../list-input.js';
import { Session } from '../session.js';
import { stopOnSignals } from '../signals.js';

/** A longer line gets its permit on its first part, and the rest follows as it comes. */
const MAX_HELD_BYTES = 1 << 20;
const LINES_PER_TURN = 256;

function jsonFieldsOf(text: string): Fields {
  try {
    return looksLikeJsonObject(text) ? new JsonFields(parseJson(text)) : NO_FIELDS;
  } catch {
    return NO_FIELDS;
  }
}

/** For `per=` and `cost=`: a JSON line's fields, the `line` itself, and the `host` of a URL in it. */
function fieldsOf(text: string): Fields {
  let json: Fields | undefined;
  const own = (): Fields => {
    json ??= jsonFieldsOf(text);
    return json;
  };
  const builtIn = (name: string): string | undefined => {
    const url = name === 'host' ? (/https?:\/\/[^\s"'/?#]+/i.exec(text)?.[0] ?? '') : '';
    return name === 'line' ? text : URL.canParse(url) ? new URL(url).host : undefined;
  };
  return {
    get: (name: string): string | undefined => own().get(name) ?? builtIn(name),
    names: (): string[] => own().names(),
  };
}

/** Copies lines unchanged and in order, each on a permit of its own. */
class LineCopier {
  private readonly separator: number;
  /** Whether the current line got its permit, or is dropped. Unset until that is known. */
  private passes: boolean | undefined;

  constructor(private readonly session: Session) {
    this.separator = session.settings.null ? 0 : 0x0a;
  }

  get isStopped(): boolean {
    return this.session.engine.snapshot().isStopped;
  }

  async copy(source: Source): Promise<void> {
    const { console, settings } = this.session;
    const isLimited = settings.limits.length + settings.rules.length > 0;
    let held: Buffer = Buffer.alloc(0);
    for await (const chunk of source.open()) {
      held = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
      const end = held.length > MAX_HELD_BYTES ? held.length : held.lastIndexOf(this.separator) + 1;
      if (isLimited) await this.pace(held.subarray(0, end), source);
      else if (!this.isStopped) this.count(held.subarray(0, end));
      held = held.subarray(end);
      await console.out.flushed();
      if (this.isStopped) return;
    }
    await this.pace(held, source);
    this.passes = undefined;
  }

  /** With no limit there is nothing to ask for, and the meter only counts. */
  private count(bytes: Buffer): void {
    let lines = 0;
    for (let index = bytes.indexOf(this.separator); index >= 0; index = bytes.indexOf(this.separator, index + 1))
      lines++;
    this.session.progress.notePassed(lines);
    if (bytes.length > 0) this.session.console.out.write(bytes);
  }

  private async pace(bytes: Buffer, source: Source): Promise<void> {
    const { console, progress } = this.session;
    for (let start = 0; start < bytes.length && !this.isStopped; ) {
      const end = bytes.indexOf(this.separator, start) + 1 || bytes.length;
      this.passes ??= await this.ask(bytes.toString('utf8', start, end).replace(/\0$/, '').trim(), source);
      if (this.passes) console.out.write(bytes.subarray(start, end));
      if (bytes[end - 1] === this.separator) this.passes = undefined;
      start = end;
      // Let timers and signals run, which a stream of instant permits would otherwise starve.
      if (progress.read % LINES_PER_TURN === 0) await nextTurn();
    }
  }

  private async ask(input: string, { name }: Source): Promise<boolean> {
    const { engine, progress, reporter } = this.session;
    const job: Job = { seq: ++progress.read, input, task: { kind: 'call' }, fields: fieldsOf(input) };
    const result = await engine.send(job);
    if (!result) return false;
    progress.noteEnd(result);
    reporter.noteEnd(`${name}:${job.seq}`, job, result);
    return result.outcome === 'ok';
  }
}

/** `throttle pipe`: copies lines from the input to stdout, no faster than the limits allow. */
export async function pipe(invocation: Invocation): Promise<number> {
  const sources = sourcesOf(invocation.operands);
  if (!sources) {
    invocation.showUsage();
    return EXIT.usage;
  }
  const session = await Session.open(invocation, {
    execute: runCall,
    grid: true,
    marginMs: 0,
    adapt: false,
    callersWait: true,
  });
  stopOnSignals(session);
  const copier = new LineCopier(session);
  const copyAll = async (): Promise<void> => {
    for (const source of sources) if (!copier.isStopped) await copier.copy(source);
  };
  await Promise.race([copyAll().catch((error: unknown) => session.fail(error)), session.stopped]);
  await session.engine.idle();
  return session.finish();
}
