import { formatCount, formatDuration, inert, plural } from '../support/text.js';
import type { ReportData } from './report-data.js';
import {
  ACTIVITY_WORDS,
  failuresHeadingOf,
  headlineOf,
  latencyText,
  ORIGIN_COLUMNS,
  outageText,
  percentOf,
  stopOf,
  timeSpent,
  timeSummaryOf,
} from './words.js';

const MAX_ROWS = 10;

/** Puts text in a code span, where it can't be a tag, a link or a mention. The fence outnumbers any backticks in it. */
function code(text: string): string {
  const line = inert(text).trim() || '–';
  const fence = '`'.repeat(1 + Math.max(0, ...(line.match(/`+/g) ?? []).map(({ length }) => length)));
  return fence.length > 1 ? `${fence} ${line} ${fence}` : `\`${line}\``;
}

/** Encodes `|` in cells, because Markdown splits a table row at every `|`, even inside a code span. */
function table(headings: readonly string[], rows: readonly string[][]): string {
  if (rows.length === 0) return '';
  return [headings, headings.map((_, index) => (index === 0 ? '---' : '---:')), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '%7C')).join(' | ')} |`)
    .join('\n');
}

function list(heading: string, items: readonly string[]): string {
  const more = items.length > MAX_ROWS ? ['and more'] : [];
  const lines = [...items.slice(0, MAX_ROWS), ...more].map((item) => `- ${item}`);
  return items.length > 0 ? `**${heading}**\n\n${lines.join('\n')}` : '';
}

function factsOf({
  attempts: { started, refused, failed },
  latency,
  tokens,
  pages,
  polling,
  cached,
}: ReportData): string {
  return [
    `${plural(started, 'attempt')}: ${formatCount(refused)} refused, ${plural(failed, 'error')}.`,
    latency &&
      `Latency: median ${latencyText(latency.p50Ms)}, p99 ${latencyText(latency.p99Ms)}, slowest ${latencyText(latency.maxMs)}.`,
    tokens && `${plural(tokens.total, 'token')} (${formatCount(tokens.input)} in, ${formatCount(tokens.output)} out).`,
    cached !== undefined && `${plural(cached, 'answer')} from the cache.`,
    polling &&
      `${plural(polling.polls, 'poll')}; at most ${plural(polling.mostPending, 'job')} pending at once, and ${formatCount(polling.pending)} left pending.`,
    pages !== undefined && `${plural(pages, 'page')}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Renders the Markdown report. It starts with a newline, as it is appended to a file that may not end with one. */
export function markdownOf(figures: ReportData): string {
  const { command, limits, elapsedMs, error, failures, outages, origins, advice } = figures;
  const blocks = [
    `### throttle ${command}: ${headlineOf(figures)}`,
    [stopOf(figures), error && code(error)].filter(Boolean).join(' '),
    `${timeSummaryOf(figures)}${limits.length > 0 ? ` Limits: ${code(limits.join(' '))}.` : ''}`,
    factsOf(figures),
    table(
      ['Where the time went', 'Time', 'Share'],
      timeSpent(figures).map(([activity, ms]) => [
        ACTIVITY_WORDS[activity].label,
        formatDuration(ms),
        percentOf(ms, elapsedMs),
      ]),
    ),
    list(
      failuresHeadingOf(figures),
      failures.map(({ count, cause, examples: [first] }) => {
        const example = first ? `\n  - ${code(`${first.place} ${first.job}`)}: ${code(first.error)}` : '';
        return `${formatCount(count)} × ${code(cause)}${example}`;
      }),
    ),
    list(
      'Outages',
      outages.longest.map((outage) => `${code(outage.origin)} ${outageText(outage)}: ${code(outage.cause)}`),
    ),
    table(
      ['Origin', ...ORIGIN_COLUMNS.map(([heading]) => heading)],
      origins.slice(0, MAX_ROWS).map((row) => [code(row.origin), ...ORIGIN_COLUMNS.map(([, cell]) => cell(row))]),
    ),
    origins.length > MAX_ROWS ? `These are the ${MAX_ROWS} busiest origins.` : '',
    list(
      'Next time',
      // Escape the reason, which may contain an untrusted host name.
      advice.map(({ flags, why }) => `${code(flags)}: ${why.replace(/[\\`*_[\]<>&~$]/g, '\\$&')}`),
    ),
  ];
  return `\n${blocks.filter(Boolean).join('\n\n')}\n`;
}
