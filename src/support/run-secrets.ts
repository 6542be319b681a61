import { digest } from './digest.js';
import { spellingsOf } from './spellings.js';

/** A slow reply, or one that `--keep-order` holds, may quote a token that has been replaced since. */
const OUTPUTS_REMEMBERED = 32;
const SEALED = /^\{"sealed":/;

function markOf(spelling: string): string {
  return `\0${digest(spelling).slice(0, 12)}\0`;
}

/** The credentials that belong to no one job: those of the settings and variables, and what auth commands print. */
class RunSecrets {
  private findGiven: () => readonly string[] = (): string[] => [];
  private readonly printed = new Map<string, string[][]>();
  private all: readonly string[] | undefined;

  /** `find` is not called until there is something to hide them from. */
  setGiven(find: () => readonly string[]): void {
    this.findGiven = find;
    this.all = undefined;
  }

  addPrinted(command: string, secrets: string[]): void {
    this.printed.set(command, [secrets, ...(this.printed.get(command) ?? [])].slice(0, OUTPUTS_REMEMBERED));
    this.all = undefined;
  }

  /** The longest is first. */
  spellings(): readonly string[] {
    this.all ??= [...new Set([...this.findGiven(), ...[...this.printed.values()].flat(2)].flatMap(spellingsOf))].sort(
      (a, b) => b.length - a.length,
    );
    return this.all;
  }

  /** A line of JSON, with digests in the place of credentials, for a later run to read back. Most lines stay as they are. */
  seal(json: string): string {
    const sealed = this.spellings().reduce(
      (safe, spelling) => (safe.includes(spelling) ? safe.replaceAll(spelling, markOf(spelling)) : safe),
      json,
    );
    return sealed === json ? json : JSON.stringify({ sealed });
  }

  /** Throws if this run lacks one of the credentials. */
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

/** A process is one run, and no message, wherever it is made, may show these. */
export const runSecrets = new RunSecrets();
