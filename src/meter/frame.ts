import type { Engine } from '../engine/engine.js';
import { TOKEN_COSTS } from '../engine/pricing.js';
import type { Outcome } from '../job/result.js';
import { rateTextOf } from '../limiter/limit.js';
import { type Finding, flagsOf } from '../servers/findings.js';
import { formatCount, formatRate } from '../support/text.js';
import type { Bytes } from './bytes.js';
import type { Progress } from './progress.js';
import { type Waiting, waitingOf } from './waiting.js';

/** All that a meter shows at one moment. */
export interface Frame {
  done: number;
  total?: number;
  counts: Readonly<Record<Outcome, number>>;
  retrying: number;
  running: number;
  /** How many may run at once, where that has grown. */
  slots?: number;
  perSecond: number;
  allowed?: { text: string; perSecond?: number };
  bytes?: Bytes;
  tokenRates?: readonly string[];
  elapsedMs: number;
  etaMs?: number;
  waiting?: Waiting;
}

export function adviceOf(finding: Finding): string {
  const { name, rate, flag, more = [], pace, isGiven } = finding;
  if (isGiven) return `${name} refused a burst, and took an even pace: ${flag} ${rate}`;
  const rates = [rate, ...more];
  return `${name} allows ${flag === '--rate' ? 'about ' : ''}${[...rates, ...(pace ? [`about ${pace}`] : [])].join(' and ')}: ${flagsOf(finding)}`;
}

function allowedOf(
  { limit, allowedPerSecond: perSecond, tokens }: Progress,
  finding: Finding | undefined,
): Frame['allowed'] {
  if (finding && !(perSecond !== undefined && perSecond <= finding.perSecond))
    return { text: `${finding.rate} (learnt)`, perSecond: finding.perSecond };
  // The tokens have a place of their own.
  if (TOKEN_COSTS.has(limit?.cost) && tokens?.used.total) return undefined;
  return (
    limit && {
      text: `${rateTextOf(limit.text)}${typeof limit.cost === 'string' ? ` ${limit.cost}` : ''}${limit.per ? ` per ${limit.per}` : ''}`,
      perSecond,
    }
  );
}

export function frameOf(engine: Engine, progress: Progress, etaMs: number | undefined): Frame {
  const findings = engine.origins.findings(2);
  return {
    done: progress.done,
    total: progress.total,
    counts: progress.counts,
    retrying: engine.retrying.size,
    running: engine.running,
    slots: engine.jobs > engine.options.jobs ? engine.jobs : undefined,
    perSecond: progress.starts.perSecond,
    allowed: allowedOf(progress, findings.length === 1 && !findings[0]?.isGiven ? findings[0] : undefined),
    bytes: progress.bytes,
    tokenRates: progress.tokens?.rates,
    elapsedMs: engine.clock.now() - progress.startedAt,
    etaMs: engine.stopped ? undefined : etaMs,
    waiting: waitingOf(engine),
  };
}

export function positionText({ done, total }: Frame): string {
  return total === undefined ? `${formatCount(done)} done` : `${formatCount(done)}/${formatCount(total)}`;
}

export function runningText({ running, slots }: Frame): string {
  return `${formatCount(running)}${slots ? ` of ${formatCount(slots)}` : ''} running`;
}

export function rateText({ perSecond, allowed }: Frame): string {
  return `${formatRate(perSecond)}${allowed ? ` of ${allowed.text}` : ''}`;
}

/** `ok` always, and the other outcomes where there are any. */
export function countsOf(counts: Frame['counts']): Array<[Outcome, string]> {
  return (Object.entries(counts) as Array<[Outcome, number]>)
    .filter(([outcome, count]) => count > 0 || outcome === 'ok')
    .map(([outcome, count]) => [outcome, `${formatCount(count)} ${outcome}`]);
}
