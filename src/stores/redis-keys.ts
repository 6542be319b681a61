/** The start of every Redis key. The 1 is the version of the stored format. */
const PREFIX = 'throttle:v1:';
/** The formats of notes and of leases have their own version numbers. */
const NOTES_PART = 'notes1:';
const LEASES_PART = 'leases1';

/** A glob pattern for the start of the keys of any budget. */
export const ANY_BUDGET = `${PREFIX}{*}:`;

/**
 * The start of a budget's keys. The braces put them all into one Cluster hash slot. Encoding keeps braces and glob
 * characters out of the name.
 */
export function budgetPrefix(name: string): string {
  return `${PREFIX}{${encodeURIComponent(name).replaceAll('*', '%2A')}}:`;
}

export function budgetOf(key: string): string {
  return decodeURIComponent(key.slice(PREFIX.length + 1, key.indexOf('}')));
}

export function counterKeys(name: string, id: string): [tally: string, log: string] {
  return [`${budgetPrefix(name)}tally:${id}`, `${budgetPrefix(name)}log:${id}`];
}

export function leasesKey(name: string): string {
  return `${budgetPrefix(name)}${LEASES_PART}`;
}

export function notesKey(name: string, topic: string): string {
  return `${budgetPrefix(name)}${NOTES_PART}${topic.replace(/[%}]/g, encodeURIComponent)}`;
}
