import { formatRate } from '../../support/text.js';
import { describeWindow } from '../describe-window.js';

export const SECOND_MS = 1000;

/** A limit that the pace controller imposes on itself, so that the server does not refuse requests. */
export interface Cap {
  /**
   * - `pace`: `count` starts a second, evenly spaced.
   * - `window`: `count` starts in any `windowMs`.
   * - `inFlight`: `count` requests at once.
   * - `spread`: the user's own limits, kept as an even pace. That comes to `count` starts a second.
   */
  readonly kind: 'pace' | 'window' | 'inFlight' | 'spread';
  readonly count: number;
  /** The period that `count` refers to. For `inFlight`, how long a request takes. */
  readonly windowMs: number;
  /**
   * For a pace that stands for a window limit, that window's count. It is enforced as well, which matters just after a
   * faster pace.
   */
  readonly most?: number;
  /** For a pace, whether the server checks every single gap. A late start is then not made up for by a shorter gap. */
  readonly isStrict?: boolean;
}

/** A pace or window cap in the form that the shared store's notes hold. If `isEven`, `count` need not be whole. */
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
