import { formatRate } from '../../support/text.js';
import { describeWindow } from '../describe-window.js';

export const SECOND_MS = 1000;

/** What the controller keeps to, so as not to be refused. */
export interface Cap {
  /**
   * `pace`: `count` starts a second, evenly. `window`: `count` in any `windowMs`. `inFlight`: `count` at once.
   * `spread`: the user's limits are kept as an even pace, which comes to `count` a second.
   */
  readonly kind: 'pace' | 'window' | 'inFlight' | 'spread';
  readonly count: number;
  /** For `inFlight`, how long a request takes. */
  readonly windowMs: number;
  /** For a pace that keeps a window, that window's count. It matters just after a faster pace. */
  readonly most?: number;
  /** For a pace, whether the server judges each single gap. A late start is then not made up for by a shorter one. */
  readonly isStrict?: boolean;
}

/** A cap as notes store it. An even one's `count` need not be whole. */
export interface Rule {
  count: number;
  windowMs: number;
  isEven: boolean;
}

export function perSecondOf({ count, windowMs }: Cap | Rule): number {
  return (SECOND_MS * count) / windowMs;
}

export function paceCap(perSecond: number): Cap {
  return { kind: 'pace', count: perSecond, windowMs: SECOND_MS };
}

export function ruleOf({ kind, count, windowMs }: Cap): Rule | undefined {
  if (kind !== 'pace') return kind === 'window' ? { count, windowMs, isEven: false } : undefined;
  return { count: Math.max(1, count), windowMs: SECOND_MS / Math.min(1, count), isEven: true };
}

export function capOf(rule: Rule): Cap {
  return rule.isEven ? paceCap(perSecondOf(rule)) : { kind: 'window', count: rule.count, windowMs: rule.windowMs };
}

export function describeCap({ kind, count, windowMs }: Cap): string {
  if (kind === 'spread') return 'an even pace';
  if (kind === 'inFlight') return `${count} at once`;
  return kind === 'pace' ? formatRate(count) : describeWindow(count, windowMs);
}
