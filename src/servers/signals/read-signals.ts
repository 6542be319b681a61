import { NO_SIGNALS, type Quota, type Signals } from '../../job/signals.js';
import { readDuration } from '../../support/duration.js';
import { DIALECTS, type Dialect, RETRY_AFTER_MS_HEADERS, SHOULD_RETRY_HEADERS } from './dialects.js';
import { type Headers, headerText, plausibleWait, readDate, readNumber, readWait } from './header-values.js';
import { readIetfQuotas } from './ietf.js';

const MAY_SIGNAL = /limit|retry/;

interface Item {
  value?: number;
  windowMs?: number;
}

/** `100`, `100;w=60` or a list of them. */
function readItems(text: string | undefined): Item[] {
  return (text?.split(',') ?? []).map((item): Item => {
    const seconds = readNumber(/;\s*w(?:indow)?=([^;\s]+)/.exec(item)?.[1]);
    return { value: readNumber(item.split(';')[0]?.trim()), windowMs: seconds && plausibleWait(seconds * 1000) };
  });
}

function readDialect(dialect: Dialect, headers: Headers, serverNow: () => number): Quota[] {
  const text = (name: string | undefined): string | undefined => headerText(headers, name);
  const unit = dialect.unit ?? 'requests';
  if (dialect.usedOfLimit) {
    const [used, limit] = (text(dialect.usedOfLimit)?.split('/') ?? []).map(readNumber);
    return used === undefined || limit === undefined
      ? []
      : [{ name: dialect.usedOfLimit, unit, limit, remaining: Math.max(0, limit - used) }];
  }

  const limits = readItems(text(dialect.limit));
  const remainings = readItems(text(dialect.remaining));
  // A row with a constant window is told from its neighbours by its limit header.
  if (limits.length === 0 && (remainings.length === 0 || dialect.windowMs)) return [];
  const reset = dialect.reset?.map(text).find((value) => value !== undefined);
  const resets =
    reset !== undefined && /^[\d\s.,]+$/.test(reset) ? reset.split(',').map((each) => each.trim()) : [reset];
  const policies = [...limits, ...readItems(text(dialect.policy))];
  const statedWindowMs = plausibleWait(
    readDuration(text(dialect.window) ?? '') ?? readNumber(text(dialect.windowInMs)) ?? dialect.windowMs,
  );

  return (remainings.length > 0 ? remainings : [{}]).map((remaining: Item, index): Quota => {
    const limit = limits[index]?.value;
    return {
      name: `${dialect.remaining}:${text(dialect.resource) ?? ''}:${index}`,
      unit,
      limit,
      remaining: remaining.value,
      resetMs: readWait(resets[index], serverNow),
      windowMs:
        remaining.windowMs ??
        policies.find((each) => each.value === limit && each.windowMs)?.windowMs ??
        statedWindowMs,
    };
  });
}

/** Of two words on one reset, the first counts, unless it is the second rounded up to whole seconds. */
function finerOf(firstMs: number | undefined, secondMs: number | undefined): number | undefined {
  return secondMs !== undefined && firstMs === 1000 * Math.ceil(secondMs / 1000) ? secondMs : (firstMs ?? secondMs);
}

function readQuotas(headers: Headers, serverNow: () => number): Quota[] {
  const quotas: Quota[] = [];
  for (const found of [
    readIetfQuotas(headers),
    ...DIALECTS.map((dialect) => readDialect(dialect, headers, serverNow)),
  ]) {
    const earlier = [...quotas];
    for (const quota of found) {
      const { limit, remaining, unit } = quota;
      if (limit === 0 || (remaining === undefined && !(limit && quota.windowMs))) continue;
      if (remaining !== undefined && limit !== undefined) quota.remaining = Math.min(remaining, limit);
      const twins = earlier.filter(
        (each) =>
          each.unit === unit && each.remaining === quota.remaining && (each.limit ?? limit) === (limit ?? each.limit),
      );
      for (const twin of twins) twin.resetMs = finerOf(twin.resetMs, quota.resetMs);
      if (twins.length === 0) quotas.push(quota);
    }
  }
  return quotas;
}

function mentionsLimits(headers: Headers): boolean {
  for (const name in headers) if (MAY_SIGNAL.test(name)) return true;
  return false;
}

/** Reads what a response says of the server's budget. A malformed value says nothing. */
export function readSignals(headers: Headers, wallNow: () => number = Date.now): Signals {
  if (!mentionsLimits(headers)) return NO_SIGNALS;
  const text = (name: string): string | undefined => headerText(headers, name);
  // The server's clock may be minutes from ours.
  const serverNow = (): number => readDate(text('date')) ?? wallNow();
  const exactMs = RETRY_AFTER_MS_HEADERS.map((name) => plausibleWait(readNumber(text(name)))).find(
    (ms) => ms !== undefined,
  );
  const waits = [headers['retry-after'] ?? []].flat().flatMap((value) => readWait(value.trim(), serverNow) ?? []);
  const verdict = SHOULD_RETRY_HEADERS.map((name) => text(name)?.toLowerCase()).find(
    (value) => value === 'true' || value === 'false',
  );
  const cached = (readNumber(text('age')) ?? 0) > 0;
  return {
    quotas: cached ? [] : readQuotas(headers, serverNow),
    retryAfterMs: exactMs ?? (waits.length > 0 ? Math.max(...waits) : undefined),
    shouldRetry: verdict === undefined ? undefined : verdict === 'true',
  };
}

/** How long until every quota that can't pay for `tokens` is back. Nothing if none is used up. */
export function exhaustedForMs(quotas: readonly Quota[], tokens = 1): number | undefined {
  const spent = quotas.filter(
    ({ remaining, unit }) => remaining !== undefined && remaining < (unit === 'tokens' ? Math.max(1, tokens) : 1),
  );
  return spent.length > 0 ? Math.max(...spent.map(({ resetMs, windowMs }) => resetMs ?? windowMs ?? 0)) : undefined;
}
