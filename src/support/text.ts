import { distance } from 'fastest-levenshtein';

/** Makes text that came from a file, a job or a server safe for one line of a terminal. */
export function printable(text: string): string {
  return text
    .replace(/[\t\r\n]+/g, ' ')
    .replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character: string): string => {
      const code = character.charCodeAt(0);
      return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
    });
}

/** Like `printable`, and also escapes anything that a CI system would take for a command in its log. */
export function inert(text: string): string {
  return printable(text)
    .replace(/##(?=\[|vso\[|teamcity\[)/gi, '#\\#')
    .replace(
      /::(?=(error|warning|notice|debug|(end)?group|(add|set|save|stop|remove)-[a-z]+|echo)\b)|^\s*::/gi,
      (sign) => `${sign.slice(0, -1)}\\:`,
    );
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, '')}…` : text;
}

export function quote(text: string): string {
  return `"${shorten(text, 80)}"`;
}

/** ` Did you mean "x"?` if a candidate is close enough to `word`, and otherwise an empty string. */
export function suggestion(word: string, candidates: readonly string[]): string {
  const gap = (candidate: string): number => distance(word.toLowerCase(), candidate.toLowerCase());
  const nearest = [...candidates].sort((a, b) => gap(a) - gap(b))[0];
  return nearest !== undefined && gap(nearest) <= Math.max(2, word.length / 2) ? ` Did you mean "${nearest}"?` : '';
}

/** Formats a number with thousands separators. `Intl` could do this, but would load its locale data on every start. */
export function formatCount(count: number): string {
  const [whole = '', fraction] = String(Math.round(count * 100) / 100).split('.');
  return whole.replace(/\B(?=(\d{3})+$)/g, ',') + (fraction ? `.${fraction}` : '');
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Formats a duration in at most two units: `250ms`, `1.5s`, `58s`, `3m 20s`, `8d 8h`. */
export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.round(Math.max(0, ms))}ms`;
  if (ms < 9950) return `${Math.round(ms / 100) / 10}s`;
  const pair = (count: number, perLarge: number, large: string, small: string): string =>
    `${formatCount(Math.floor(count / perLarge))}${large}${count % perLarge ? ` ${count % perLarge}${small}` : ''}`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return pair(seconds, 60, 'm', 's');
  const minutes = Math.round(seconds / 60);
  return minutes < 1440 ? pair(minutes, 60, 'h', 'm') : pair(Math.round(minutes / 60), 24, 'd', 'h');
}

const RATE_UNITS = [
  ['s', 1],
  ['min', 60],
  ['h', 3600],
  ['day', 86_400],
] as const;

/** Formats a rate so that `--rate` accepts it, in the shortest period that has a count of at least one. */
export function formatRate(perSecond: number, round: (value: number) => number = Math.round): string {
  if (perSecond <= 0) return '0/s';
  const [unit, seconds] = RATE_UNITS.find(([, length]) => perSecond * length >= 0.995) ?? RATE_UNITS[3];
  const count = perSecond * seconds;
  return `${count < 10 ? round(count * 10) / 10 : round(count)}/${unit}`;
}
