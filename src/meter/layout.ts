import type { ChalkInstance } from 'chalk';
import cliProgress from 'cli-progress';
import type { Outcome } from '../job/result.js';
import { formatCount, formatDuration, printable, shorten } from '../support/text.js';
import { sizeText, speedText } from './bytes.js';
import { countsOf, type Frame, positionText, rateText, runningText } from './frame.js';
import { countdown } from './waiting.js';

type Paint = (text: string) => string;

interface Segment {
  text: string;
  paint?: Paint;
  /** If the line is too long, the segment with the lowest rank is dropped first. */
  rank: number;
}

const SPARKS = '▁▂▃▄▅▆▇█';
const MAX_WIDTH = 100;
const SEPARATOR = ' · ';
const TONES = {
  ok: 'green',
  fallback: 'yellow',
  failed: 'red',
  limited: 'yellow',
  skipped: 'dim',
} as const satisfies Record<Outcome, string>;

function plain(text: string): string {
  return text;
}

function fitLine(all: readonly Segment[], width: number, chalk: ChalkInstance): string {
  let segments = all.map((segment): Segment => ({ ...segment, text: printable(segment.text) }));
  while (segments.length > 1 && segments.map(({ text }) => text).join(SEPARATOR).length > width) {
    const lowest = Math.min(...segments.map(({ rank }) => rank));
    const dropped = segments.findLast(({ rank }) => rank === lowest);
    segments = segments.filter((segment) => segment !== dropped);
  }
  return segments.map(({ text, paint = plain }) => paint(shorten(text, Math.max(1, width)))).join(chalk.dim(SEPARATOR));
}

function sparkline(
  history: readonly number[],
  length: number,
  allowed: number | undefined,
  chalk: ChalkInstance,
): string {
  const rates = history.slice(-length);
  const top = Math.max(allowed ?? 0, ...rates) || 1;
  const sparks = rates.map((rate) => SPARKS[Math.round((rate / top) * (SPARKS.length - 1))]).join('');
  return chalk.dim((SPARKS[0] as string).repeat(length - rates.length)) + chalk.cyan(sparks);
}

function barLine(frame: Frame, width: number, chalk: ChalkInstance): string {
  const { done, total, etaMs, elapsedMs } = frame;
  const elapsed: Segment = {
    text: `${formatDuration(1000 * Math.floor(elapsedMs / 1000)).replace('0ms', '0s')} elapsed`,
    paint: chalk.dim,
    rank: 0,
  };
  const eta: Segment[] = etaMs === undefined ? [] : [{ text: `ETA ${countdown(etaMs)}`, rank: 2 }];
  const position: Segment = { text: positionText(frame), paint: chalk.bold, rank: 3 };
  if (total === undefined) return fitLine([position, ...eta, elapsed], width, chalk);

  const share = total === 0 ? 1 : Math.min(1, done / total);
  const barsize = Math.max(0, Math.min(Math.floor(width * 0.45), width - 2 * formatCount(total).length - 18));
  const bar = cliProgress.Format.BarFormat(share, {
    barsize,
    barCompleteString: '█'.repeat(barsize),
    barIncompleteString: '░'.repeat(barsize),
    barGlue: '',
  } as cliProgress.Options);
  const painted = bar.replace(/█+/, (part) => chalk.cyan(part)).replace(/░+/, (part) => chalk.dim(part));
  return `${painted} ${fitLine([position, { text: `${Math.floor(100 * share)}%`, rank: 1 }, ...eta, elapsed], width - barsize - 1, chalk)}`;
}

/** Lays out the live meter's three lines, none wider than `columns`. `history` is the rate in each recent second. */
export function layOut(frame: Frame, history: readonly number[], columns: number, chalk: ChalkInstance): string[] {
  // The cursor rests in the first column, and the last column is left empty so that no terminal wraps the line.
  const width = Math.min(columns, MAX_WIDTH) - 2;
  const sparkLength = width >= 76 ? 16 : width >= 50 ? 6 : 0;
  const spark = sparkLength > 0 ? `${sparkline(history, sparkLength, frame.allowed?.perSecond, chalk)} ` : '';
  const { retrying, pending, waiting, bytes } = frame;
  const states: Segment[] = [
    { text: rateText(frame), paint: chalk.bold, rank: 5 },
    ...(frame.tokenRates ?? []).map((text): Segment => ({ text, paint: chalk.bold, rank: 3.5 })),
    ...countsOf(frame.counts).map(
      ([outcome, text]): Segment => ({
        text,
        paint: chalk[TONES[outcome]],
        rank: outcome === 'failed' ? 4 : outcome === 'ok' ? 1 : 2,
      }),
    ),
    ...(pending ? [{ text: `${formatCount(pending)} pending`, paint: chalk.cyan, rank: 3 }] : []),
    ...(retrying > 0 ? [{ text: `${formatCount(retrying)} retrying`, paint: chalk.yellow, rank: 3 }] : []),
    ...(bytes
      ? [
          { text: sizeText(bytes), rank: 2 },
          { text: speedText(bytes), rank: 0 },
        ]
      : []),
    { text: runningText(frame), rank: frame.slots ? 2 : 0 },
  ];
  const reasons: Segment[] = waiting ? [{ text: waiting.text, paint: chalk.yellow, rank: 1 }] : [];
  if (waiting?.hint) reasons.push({ text: waiting.hint, paint: chalk.dim, rank: 0 });
  return [
    barLine(frame, width, chalk),
    spark + fitLine(states, width - (sparkLength && sparkLength + 1), chalk),
    fitLine(reasons, width, chalk),
  ].map((line) => ` ${line}`);
}
