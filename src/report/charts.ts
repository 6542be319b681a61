// The SVG charts of the HTML report. Horizontal positions are percentages, so that a chart fits any width and its text
// keeps its size.
import { formatCount, formatDuration, plural } from '../support/text.js';
import { type Content, html, type Markup } from './markup.js';
import { ACTIVITIES, type Activity, type LatencyBucket, type ReportData, type TimelineStep } from './report-data.js';
import { joinSteps } from './timeline.js';
import { ACTIVITY_WORDS, latencyText, outageText } from './words.js';

/** The vertical extent, in pixels, of the bars' area, and of the strip below it that shows what the run waited for. */
const PLOT = { top: 22, bottom: 192 };
const STRIP = { top: 200, height: 14 };
/**
 * Numbers of bars. There are never more than `most`. A bar spans one period of the rate limit if that gives at least
 * `fewest` bars. Bars that are shorter than the period are merged until there are at most `wanted`.
 */
const BARS = { fewest: 4, most: 100, wanted: 60 };
/** The fraction of a bar's width that is filled. The rest is the gap between bars. */
const BAR_SHARE = 0.86;
/** A pause or outage narrower than this has no room for its label. */
const MIN_LABELLED_PERCENT = 7;
const HISTOGRAM_HEIGHT = 84;
const MAX_TICKS = 6;
const TICKS_MS = [10, 20, 50, 100, 200, 500]
  .concat([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800].map((seconds) => seconds * 1000))
  .concat([1, 2, 3, 6, 12, 24, 48, 168, 720, 8760].map((hours) => hours * 3_600_000));

interface ActivitySpan {
  activity: Activity;
  fromMs: number;
  toMs: number;
}

export interface Bars {
  barMs: number;
  bars: TimelineStep[];
  /** How many starts the rate limit allows in one bar, on average. */
  allowed?: number;
}

/**
 * Groups the timeline's steps into bars. If the run is long enough, a bar spans at least one period of the rate limit,
 * so that its height can be compared with the limit.
 */
export function barsOf({ timeline: { stepMs, steps }, limit }: ReportData): Bars {
  const periodMs = limit?.periodMs ?? 0;
  let stepsPerBar = 1;
  while (steps.length / stepsPerBar > BARS.most) stepsPerBar *= 2;
  if (stepsPerBar * stepMs < periodMs && (steps.length * stepMs) / periodMs >= BARS.fewest)
    stepsPerBar = Math.round(periodMs / stepMs);
  while (steps.length / stepsPerBar > BARS.wanted && stepsPerBar * stepMs < periodMs) stepsPerBar *= 2;
  const barMs = stepsPerBar * stepMs;
  const bars = joinSteps(steps, stepsPerBar);
  const allowed = limit && (limit.perSecond * barMs) / 1000;
  if (allowed === undefined || barMs >= periodMs) return { barMs, bars, allowed };
  // These bars are shorter than the limit's period, so an allowed burst can rise above the limit's average. Leave out
  // the limit line if one does, or the run would seem to have broken the limit.
  const most = Math.ceil(allowed);
  return { barMs, bars, allowed: bars.every(({ starts }) => starts <= most) ? most : undefined };
}

/** Rounds up to 1, 2, 3 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 5].find((each) => each * power >= value) ?? 10);
}

/** Divides the run into spans by the activity that took the most time in each step. */
export function activitySpansOf({ timeline: { stepMs, steps } }: ReportData): ActivitySpan[] {
  const spans: ActivitySpan[] = [];
  steps.forEach(({ timeMs }, index) => {
    const activity = ACTIVITIES.reduce((best, each) => ((timeMs[each] ?? 0) > (timeMs[best] ?? 0) ? each : best));
    const last = spans.at(-1);
    if (!timeMs[activity]) return;
    if (last?.activity === activity) last.toMs = (index + 1) * stepMs;
    else spans.push({ activity, fromMs: index * stepMs, toMs: (index + 1) * stepMs });
  });
  return spans;
}

/**
 * A stacked bar chart of attempts over time, with the limit, pauses, outages and a strip of what the run waited for.
 */
export function startsChart(figures: ReportData, { barMs, bars, allowed }: Bars): Markup {
  const { elapsedMs, limit, outages } = figures;
  const spanMs = Math.max(1, bars.length) * barMs;
  const highest = Math.max(1, ...bars.map(({ starts }) => starts));
  // Leave out a limit line far above the bars, as it would flatten them.
  const line = allowed !== undefined && allowed <= 10 * highest ? allowed : undefined;
  const gridStep = roundUp(Math.max(1, Math.max(highest, line ?? 0) / 4));
  const axisMax = Math.max(highest, line ?? 0) * 1.08;
  const x = (ms: number): number => (100 * ms) / spanMs;
  const y = (count: number): number => PLOT.bottom - ((PLOT.bottom - PLOT.top) * count) / axisMax;
  const rect = (kind: string, fromMs: number, toMs: number, top: number, height: number, title: string): Markup =>
    html`<rect class="${kind}" x="${x(fromMs)}%" width="${Math.max(0.2, x(Math.min(toMs, elapsedMs) - fromMs))}%" y="${top}" height="${height}"><title>${title}</title></rect>`;
  const shade = (kind: string, fromMs: number, toMs: number, title: string): Content => [
    rect(`shade ${kind}`, fromMs, toMs, PLOT.top, PLOT.bottom - PLOT.top, title),
    x(toMs - fromMs) >= MIN_LABELLED_PERCENT &&
      html`<text x="${x((fromMs + toMs) / 2)}%" y="${PLOT.top - 5}" text-anchor="middle">${kind}</text>`,
  ];
  const bar = ({ starts, ok, refused, failed }: TimelineStep, index: number): Markup | false => {
    const parts = Object.entries({ ok, failed, refused, running: starts - ok - failed - refused });
    const shown = parts.filter(([, count]) => count > 0);
    let below = 0;
    const rects = shown.map(([kind, count]) => {
      below += count;
      return html`<rect class="${kind}" x="${x((index + (1 - BAR_SHARE) / 2) * barMs)}%" width="${x(BAR_SHARE * barMs)}%" y="${y(below)}" height="${Math.max(1.5, y(0) - y(count))}"/>`;
    });
    const title = `${formatDuration(index * barMs)}: ${shown.map(([kind, count]) => `${formatCount(count)} ${kind}`).join(', ')}`;
    return starts > 0 && html`<g class="bar"><title>${title}</title>${rects}</g>`;
  };
  const spans = activitySpansOf(figures);
  const tickMs = TICKS_MS.find((each) => spanMs / each <= MAX_TICKS) ?? spanMs;
  const multiples = (step: number, most: number): number[] =>
    Array.from({ length: Math.floor(most / step) + 1 }, (_, index) => index * step);

  return html`<svg class="starts" height="238" role="img" aria-label="Starts over time">
${spans.map(({ activity, fromMs, toMs }) => activity === 'pause' && shade('pause', fromMs, toMs, 'A pause'))}
${outages.longest.map((outage) => shade('outage', outage.fromMs, outage.toMs, `${outage.origin} ${outageText(outage)}`))}
${multiples(gridStep, axisMax).map((count) => html`<line class="grid" x2="100%" y1="${y(count)}" y2="${y(count)}"/><text x="-8" y="${y(count) + 4}" text-anchor="end">${count >= 10_000 ? `${count / 1000}k` : formatCount(count)}</text>`)}
${bars.map(bar)}
${line !== undefined && html`<line class="allowed" x2="100%" y1="${y(line)}" y2="${y(line)}"/><text class="strong" x="100%" y="${y(line) - 7}" text-anchor="end">limit ${limit?.text}</text>`}
${spans.map(({ activity, fromMs, toMs }) => rect(activity, fromMs, toMs, STRIP.top, STRIP.height, ACTIVITY_WORDS[activity].label))}
${multiples(tickMs, 0.96 * spanMs).map((ms) => html`<text x="${x(ms)}%" y="232" text-anchor="middle">${ms === 0 ? '0' : formatDuration(ms)}</text>`)}
</svg>`;
}

/** A histogram of how long the successful attempts took, on a logarithmic scale. */
export function latencyChart(buckets: readonly LatencyBucket[]): Markup {
  const highest = Math.max(...buckets.map(({ count }) => count));
  const width = 100 / buckets.length;
  const [fromMs = 0, toMs = 0] = [buckets[0]?.fromMs, buckets.at(-1)?.toMs];
  const bar = ({ fromMs, toMs, count }: LatencyBucket, index: number): Markup | false => {
    const height = Math.max(1.5, (HISTOGRAM_HEIGHT * count) / highest);
    return (
      count > 0 &&
      html`<rect class="ok" x="${(index + (1 - BAR_SHARE) / 2) * width}%" width="${BAR_SHARE * width}%" y="${HISTOGRAM_HEIGHT - height}" height="${height}"><title>${latencyText(fromMs)} to ${latencyText(toMs)}: ${plural(count, 'attempt')}</title></rect>`
    );
  };
  const baseline = HISTOGRAM_HEIGHT + 17;
  return html`<svg height="${baseline + 4}" role="img" aria-label="How long attempts took, on a logarithmic scale">
<line class="grid" x2="100%" y1="${HISTOGRAM_HEIGHT}" y2="${HISTOGRAM_HEIGHT}"/>${buckets.map(bar)}
<text y="${baseline}">${latencyText(fromMs)}</text>
<text x="50%" y="${baseline}" text-anchor="middle">${latencyText(Math.sqrt(fromMs * toMs))}</text>
<text x="100%" y="${baseline}" text-anchor="end">${latencyText(toMs)}</text>
</svg>`;
}
