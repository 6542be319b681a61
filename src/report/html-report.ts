import { sizeText } from '../meter/bytes.js';
import { formatCount, formatDuration, formatRate, plural } from '../support/text.js';
import { activitySpansOf, barsOf, latencyChart, startsChart } from './charts.js';
import { type Content, html, type Markup } from './markup.js';
import type { Example, Failure, ReportData } from './report-data.js';
import { STYLE } from './style.js';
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

function section(id: string, heading: string, content: Content): Markup {
  return html`<section id="${id}"><h2>${heading}</h2>${content}</section>\n`;
}

function header(figures: ReportData): Markup {
  const { command, limits, startedAt, exitCode, error } = figures;
  const stop = stopOf(figures);
  return html`<header>
<p class="note"><code>${['throttle', command, ...limits].join(' ')}</code> · ${startedAt.slice(0, 19).replace('T', ' ')} UTC · exit ${exitCode}</p>
<h1>${headlineOf(figures)}</h1><p>${timeSummaryOf(figures)}</p>
${stop && html`<p class="stop">${stop} ${error && html`<code>${error}</code>`}</p>`}</header>`;
}

function tiles({ attempts, elapsedMs, outages, origins, tokens, pages, polling, cached, bytes }: ReportData): Markup {
  const { started, refused, failed } = attempts;
  const tile = (name: string, value: number | string, note?: string): Markup =>
    html`<div><dt>${name}</dt><dd><b>${typeof value === 'number' ? formatCount(value) : value}</b><small>${note}</small></dd></div>`;
  const downMs = origins.reduce((sum, row) => sum + row.downMs, 0);
  return html`<dl class="tiles">${[
    tile('Attempts', started, `${formatRate((1000 * started) / Math.max(1, elapsedMs))} over the run`),
    tile('Refused', refused, `${percentOf(refused, started)} of attempts`),
    tile('Errors', failed, `${percentOf(failed, started)} of attempts`),
    outages.count > 0 && tile('Outages', outages.count, `${formatDuration(downMs)} in all`),
    tokens && tile('Tokens', tokens.total, `${formatCount(tokens.input)} in, ${formatCount(tokens.output)} out`),
    pages !== undefined && tile('Pages', pages),
    polling && tile('Polls', polling.polls),
    polling && tile('Left pending', polling.pending, `at most ${formatCount(polling.mostPending)} at once`),
    cached !== undefined && tile('From the cache', cached),
    bytes !== undefined && tile('Downloaded', sizeText({ size: bytes, total: undefined })),
  ]}</dl>`;
}

function starts(figures: ReportData): Markup {
  const bars = barsOf(figures);
  const { allowed = Number.POSITIVE_INFINITY, barMs } = bars;
  const key = (kind: string, label: string): Markup => html`<span><i class="${kind}"></i>${label}</span>`;
  const shown = new Set(activitySpansOf(figures).map(({ activity }) => activity));
  const isAbove = bars.bars.some((bar) => bar.starts > Math.ceil(allowed));
  return section(
    'starts',
    'Starts over time',
    html`${startsChart(figures, bars)}
<p class="note legend"><span>Starts in each ${formatDuration(barMs)}:</span>${key('ok', 'Succeeded')}${key('refused', 'Refused')}${key('failed', 'Error')}</p>
<p class="note legend"><span>Strip, the cause of waiting:</span>${[...shown].map((activity) => key(activity, ACTIVITY_WORDS[activity].label))}</p>
${isAbove && html`<p class="note">The line is the limit's average. A burst that the limit allows, or a job that a rule exempts, can rise above it.</p>`}`,
  );
}

function time(figures: ReportData): Markup {
  const { elapsedMs } = figures;
  const longestMs = Math.max(...Object.values(figures.timeMs));
  const rows = timeSpent(figures).map(
    ([activity, ms]) =>
      html`<li title="${ACTIVITY_WORDS[activity].phrase}"><span>${ACTIVITY_WORDS[activity].label}</span><i class="${activity}" style="width:${(100 * ms) / longestMs}%"></i><span>${formatDuration(ms)}</span><span class="note">${percentOf(ms, elapsedMs)}</span></li>`,
  );
  return section('time', 'Where the time went', html`<ul class="time">${rows}</ul>`);
}

function latency({ latency }: ReportData): Markup | undefined {
  if (!latency) return undefined;
  const marks = Object.entries({
    Median: latency.p50Ms,
    p90: latency.p90Ms,
    p99: latency.p99Ms,
    Slowest: latency.maxMs,
  });
  return section(
    'latency',
    `Latency of ${plural(latency.count, 'good attempt')}`,
    html`<dl class="marks">${marks.map(([name, ms]) => html`<div><dt>${name}</dt><dd>${latencyText(ms)}</dd></div>`)}</dl>${latencyChart(latency.bands)}`,
  );
}

function problems(figures: ReportData): Markup | false {
  const { failures, retries, outages } = figures;
  const example = ({ place, job, error }: Example): Markup =>
    html`<li><code>${place} ${job}</code><code>${error}</code></li>`;
  const cause = ({ count, cause, examples }: Pick<Failure, 'count' | 'cause'> & Partial<Failure>): Markup =>
    html`<li><b>${formatCount(count)} ×</b><div>${cause}${examples && html`<ul>${examples.map(example)}</ul>`}</div></li>`;
  const { count, longest } = outages;
  const downs = [...longest]
    .sort((a, b) => a.fromMs - b.fromMs)
    .map((outage) => html`<li>${outage.origin} ${outageText(outage)}: ${outage.cause}</li>`);
  const parts = [
    failures.length > 0 &&
      html`<h3>${failuresHeadingOf(figures)}</h3><ul class="counts" id="failures">${failures.map(cause)}</ul>`,
    count > 0 &&
      html`<h3>Outages${count > longest.length && `: the longest of ${formatCount(count)}`}</h3><ul>${downs}</ul>`,
    retries.length > 0 && html`<h3>Attempts that led to a retry</h3><ul class="counts">${retries.map(cause)}</ul>`,
  ];
  return parts.some(Boolean) && section('trouble', 'What went wrong', parts);
}

function origins({ origins }: ReportData): Markup | false {
  const rows = origins.map(
    (row) =>
      html`<tr><td>${row.origin}</td>${ORIGIN_COLUMNS.map(([heading, cell]) => html`<td data-name="${heading}">${cell(row)}</td>`)}</tr>\n`,
  );
  const headings = ORIGIN_COLUMNS.map(([heading]) => html`<th>${heading}</th>`);
  const table = html`<div class="wide"><table><thead><tr><th>Origin</th>${headings}</tr></thead><tbody>${rows}</tbody></table></div>`;
  return rows.length > 0 && section('origins', 'Origins', table);
}

function advice({ advice }: ReportData): Markup | false {
  const items = advice.map(({ flags, why }) => html`<li><code>${flags}</code><span>${why}</span></li>`);
  return items.length > 0 && section('advice', 'Next time', html`<ul class="advice">${items}</ul>`);
}

/** Renders the HTML report: a single page with no script, whose content security policy lets it load nothing. */
export function htmlReportOf(figures: ReportData): string {
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>throttle ${figures.command}: ${headlineOf(figures)}</title>${STYLE}</head>
<body><main>${header(figures)}${tiles(figures)}${starts(figures)}<div class="pair">${time(figures)}${latency(figures)}</div>
${problems(figures)}${advice(figures)}${origins(figures)}</main></body></html>
`.text;
}
