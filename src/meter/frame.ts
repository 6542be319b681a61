import { TOKEN_COSTS } from '../engine/pricing.js';
import type { EngineSnapshot } from '../engine/snapshot.js';
import type { Outcome } from '../job/result.js';
import { rateTextOf } from '../limiter/limit.js';
import { type DiscoveredLimit, flagsOf } from '../servers/discovered-limit.js';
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
  /** How many jobs have been submitted and are waited for. */
  pending?: number;
  running: number;
  /** How many jobs may run at once. Set only if that has grown beyond the default. */
  slots?: number;
  perSecond: number;
  /** The limit that the rate is shown against. */
  allowed?: { text: string; perSecond?: number };
  bytes?: Bytes;
  tokenRates?: readonly string[];
  elapsedMs: number;
  etaMs?: number;
  waiting?: Waiting;
}

/** One line that states a server's learnt limit, and the flags that would set it. */
export function adviceOf(discovered: DiscoveredLimit): string {
  const { name, rate, flag, more = [], pace, isGiven } = discovered;
  if (isGiven) return `${name} refused a burst, and took an even pace: ${flag} ${rate}`;
  const rates = [rate, ...more];
  return `${name} allows ${flag === '--rate' ? 'about ' : ''}${[...rates, ...(pace ? [`about ${pace}`] : [])].join(' and ')}: ${flagsOf(discovered)}`;
}

/** The learnt limit if it is lower than the user's, and otherwise the user's. */
function allowedOf(
  { limit, allowedPerSecond: perSecond, tokens }: Progress,
  discovered: DiscoveredLimit | undefined,
): Frame['allowed'] {
  if (discovered && !(perSecond !== undefined && perSecond <= discovered.perSecond))
    return { text: `${discovered.rate} (learnt)`, perSecond: discovered.perSecond };
  // A limit on model tokens is shown beside the token rate instead.
  if (TOKEN_COSTS.has(limit?.cost) && tokens?.used.total) return undefined;
  return (
    limit && {
      text: `${rateTextOf(limit.text)}${typeof limit.cost === 'string' ? ` ${limit.cost}` : ''}${limit.per ? ` per ${limit.per}` : ''}`,
      perSecond,
    }
  );
}

export function frameOf(state: EngineSnapshot, progress: Progress, etaMs: number | undefined): Frame {
  const now = progress.clock.now();
  const discoveredLimits = state.discoveredLimits(2);
  return {
    done: progress.done,
    total: progress.total,
    counts: progress.counts,
    retrying: state.retrying,
    pending: progress.polled?.pending,
    running: state.running,
    slots: state.hasGrown ? state.slots : undefined,
    perSecond: progress.starts.perSecond,
    allowed: allowedOf(
      progress,
      discoveredLimits.length === 1 && !discoveredLimits[0]?.isGiven ? discoveredLimits[0] : undefined,
    ),
    bytes: progress.bytes,
    tokenRates: progress.tokens?.rates,
    elapsedMs: now - progress.startedAt,
    etaMs: state.isStopped ? undefined : etaMs,
    waiting: waitingOf(state, now),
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
