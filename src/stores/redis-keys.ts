/** The 1 is the format's version. */
const PREFIX = 'throttle:v1:';
/** Notes have a version of their own. */
const NOTES_PART = 'notes1:';

/** The start of the keys of every budget, as a pattern. */
export const ANY_BUDGET = `${PREFIX}{*}:`;

/** The braces put all keys of a budget into one hash slot. Encoding keeps braces and globs out of the name. */
export function budgetPrefix(name: string): string {
  return `${PREFIX}{${encodeURIComponent(name).replaceAll('*', '%2A')}}:`;
}

export function budgetOf(key: string): string {
  return decodeURIComponent(key.slice(PREFIX.length + 1, key.indexOf('}')));
}

export function counterKeys(name: string, id: string): [tally: string, log: string] {
  return [`${budgetPrefix(name)}tally:${id}`, `${budgetPrefix(name)}log:${id}`];
}

export function notesKey(name: string, topic: string): string {
  return `${budgetPrefix(name)}${NOTES_PART}${topic.replace(/[%}]/g, encodeURIComponent)}`;
}
