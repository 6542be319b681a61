import { digest } from './digest.js';
import { spellingsOf } from './spellings.js';

/**
 * How many outputs of each auth command are remembered. A slow reply, or one that `--keep-order` holds, may quote a
 * token that has since been replaced.
 */
const OUTPUTS_REMEMBERED = 32;
const SEALED = /^\{"sealed":/;

function markOf(spelling: string): string {
  return `\0${digest(spelling).slice(0, 12)}\0`;
}

/**
 * The credentials of the whole run, as opposed to one job's: those in the settings and environment variables, and those
 * that auth commands print.
 */
class RunSecrets {
  private findGiven: () => readonly string[] = (): string[] => [];
  private readonly printed = new Map<string, string[][]>();
  private all: readonly string[] | undefined;

  /** Sets how to find the credentials in the settings. `find` is not called until some text needs redacting. */
  setGiven(find: () => readonly string[]): void {
    this.findGiven = find;
    this.all = undefined;
  }

  addPrinted(command: string, secrets: string[]): void {
    this.printed.set(command, [secrets, ...(this.printed.get(command) ?? [])].slice(0, OUTPUTS_REMEMBERED));
    this.all = undefined;
  }

  /** Every form in which the run's credentials may be quoted, longest first. */
  spellings(): readonly string[] {
    this.all ??= [...new Set([...this.findGiven(), ...[...this.printed.values()].flat(2)].flatMap(spellingsOf))].sort(
      (a, b) => b.length - a.length,
    );
    return this.all;
  }

  /**
   * Replaces the credentials in a line of JSON with digests, so that it can be stored and a later run can `unseal` it.
   * A line with no credentials is returned unchanged.
   */
  seal(json: string): string {
    const sealed = this.spellings().reduce(
      (safe, spelling) => (safe.includes(spelling) ? safe.replaceAll(spelling, markOf(spelling)) : safe),
      json,
    );
    return sealed === json ? json : JSON.stringify({ sealed });
  }

  /** Reverses `seal`. Throws if this run does not have one of the credentials. */
  unseal(json: string): string {
    if (!SEALED.test(json)) return json;
    const text = this.spellings().reduce(
      (hidden, spelling) => hidden.replaceAll(markOf(spelling), () => spelling),
      String(JSON.parse(json).sealed),
    );
    if (text.includes('\0')) throw new Error('it has a credential that this run was not given');
    return text;
  }
}

/** A global, since a process is one run and no message from anywhere in it may show these credentials. */
export const runSecrets = new RunSecrets();
