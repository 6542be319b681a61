import type { Tokens } from '../../job/signals.js';
import { NO_SIGNALS, needOf, type Quota, type Signals } from '../../job/signals.js';
import { readDuration } from '../../support/duration.js';
import {
  DIALECTS,
  type Dialect,
  family,
  NAMED_REMAINING,
  NAMED_RETRY_AFTER,
  REFILL_INTERVAL_HEADER,
  RETRY_AFTER_MS_HEADERS,
  SCOPE_MARKS,
  SHOULD_RETRY_HEADERS,
  USUAL_RESOURCE,
} from './dialects.js';
import {
  type Headers,
  headerText,
  plausibleWait,
  readDate,
  readMoment,
  readNumber,
  readWait,
} from './header-values.js';
import { readIetfQuotas } from './ietf.js';

const MAY_SIGNAL = /limit|retry|slack|^x-rl$/;

const MAX_RESOURCE = 64;

interface Item {
  value?: number;
  windowMs?: number;
}

/** Parses `100`, `100;w=60` or a list of them. */
function readItems(text: string | undefined): Item[] {
  return (text?.split(',') ?? []).map((item): Item => {
    const seconds = readNumber(/;\s*w(?:indow)?=([^;\s]+)/.exec(item)?.[1]);
    return { value: readNumber(item.split(';')[0]?.trim()), windowMs: seconds && plausibleWait(seconds * 1000) };
  });
}

function firstOf(headers: Headers, names: readonly string[] | undefined): string | undefined {
  return names?.map((name) => headerText(headers, name)).find((value) => value !== undefined);
}

/**
 * The `Dialect`s (sets of header names) for headers that end in a name of the server's choosing, like
 * `x-ratelimit-remaining-short`.
 */
function namedDialects(headers: Headers): Dialect[] {
  return Object.keys(headers).flatMap((name): Dialect[] => {
    const suffix = NAMED_REMAINING.exec(name)?.[1];
    return suffix ? [{ ...family('x-ratelimit-', suffix), ...(/token/.test(suffix) && { unit: 'tokens' }) }] : [];
  });
}

/** What the headers reveal about how the server divides its quotas. */
function readScope(headers: Headers): Partial<Signals> {
  const said: Partial<Signals> = {};
  for (const { header, value, says } of SCOPE_MARKS) {
    const text = headerText(headers, header);
    if (text !== undefined && (value?.test(text) ?? true)) Object.assign(said, says);
  }
  for (const { resource, perRoute, limit, reset } of DIALECTS) {
    const name = firstOf(headers, resource)?.slice(0, MAX_RESOURCE);
    if (name) said.resource = name === USUAL_RESOURCE ? '' : name;
    if (perRoute && headerText(headers, limit) && firstOf(headers, reset)) said.perRoute = true;
  }
  return said;
}

function readDialect(dialect: Dialect, headers: Headers, serverNow: () => number): Quota[] {
  const text = (name: string | undefined): string | undefined => headerText(headers, name);
  const unit = dialect.unit ?? 'requests';
  if (dialect.usedOfLimit) {
    const [used, limit] = (/(\d{1,16})\/(\d{1,16})/.exec(text(dialect.usedOfLimit) ?? '')?.slice(1) ?? []).map(
      readNumber,
    );
    return used === undefined || limit === undefined
      ? []
      : [{ name: dialect.usedOfLimit, unit, limit, remaining: Math.max(0, limit - used) }];
  }

  const limits = readItems(text(dialect.limit));
  const remainings = readItems(text(dialect.remaining));
  // A dialect with a constant window shares its other headers with another dialect, so its limit header must be
  // present.
  if (limits.length === 0 && (remainings.length === 0 || dialect.windowMs)) return [];
  const reset = firstOf(headers, dialect.reset);
  const resets =
    reset !== undefined && /^[\d\s.,]+$/.test(reset) ? reset.split(',').map((each) => each.trim()) : [reset];
  const policies = [...limits, ...readItems(text(dialect.policy))];
  const statedWindowMs = plausibleWait(
    readDuration(text(dialect.window) ?? '') ?? readNumber(text(dialect.windowInMs)) ?? dialect.windowMs,
  );

  return (remainings.length > 0 ? remainings : [{}]).map((remaining: Item, index): Quota => {
    const limit = limits[index]?.value;
    return {
      name: `${dialect.remaining}:${firstOf(headers, dialect.resource) ?? ''}:${index}`,
      unit,
      limit,
      remaining: remaining.value,
      counts: dialect.counts,
      untilFull: dialect.untilFull,
      resetMs: readWait(resets[index] ?? text(REFILL_INTERVAL_HEADER), serverNow),
      resetDate: readMoment(resets[index]),
      windowMs:
        remaining.windowMs ??
        policies.find((each) => each.value === limit && each.windowMs)?.windowMs ??
        statedWindowMs,
    };
  });
}

/** Picks between two values for the same reset: the first, unless it is just the second rounded up to whole seconds. */
function finerOf(firstMs: number | undefined, secondMs: number | undefined): number | undefined {
  return secondMs !== undefined && firstMs === 1000 * Math.ceil(secondMs / 1000) ? secondMs : (firstMs ?? secondMs);
}

/** Reads the quotas in every dialect. A quota that is announced in several dialects is listed once. */
function readQuotas(headers: Headers, serverNow: () => number): Quota[] {
  const quotas: Quota[] = [];
  for (const found of [
    readIetfQuotas(headers),
    ...DIALECTS.map((dialect) => readDialect(dialect, headers, serverNow)),
    namedDialects(headers).flatMap((dialect) => readDialect(dialect, headers, serverNow)),
  ]) {
    const earlier = [...quotas];
    for (const quota of found) {
      const { limit, remaining, unit } = quota;
      if (limit === 0 || (remaining === undefined && !(limit && quota.windowMs))) continue;
      if (remaining !== undefined && limit !== undefined) quota.remaining = Math.min(remaining, limit);
      const duplicates = earlier.filter(
        (each) =>
          each.unit === unit &&
          (!quota.counts || quota.counts === each.counts) &&
          each.remaining === quota.remaining &&
          (each.limit ?? limit) === (limit ?? each.limit),
      );
      for (const duplicate of duplicates) {
        const resetMs = finerOf(duplicate.resetMs, quota.resetMs);
        if (resetMs !== duplicate.resetMs) Object.assign(duplicate, { resetMs, resetDate: quota.resetDate });
      }
      if (duplicates.length === 0) quotas.push(quota);
    }
  }
  return quotas;
}

function mentionsLimits(headers: Headers): boolean {
  for (const name in headers) if (MAY_SIGNAL.test(name)) return true;
  return false;
}

/** Reads what a response's headers say about the server's rate limits. Malformed values are ignored. */
export function readSignals(headers: Headers, wallNow: () => number = Date.now): Signals {
  if (!mentionsLimits(headers)) return NO_SIGNALS;
  const text = (name: string): string | undefined => headerText(headers, name);
  // Measure times against the response's `Date`, since the server's clock may be minutes from ours.
  const serverNow = (): number => readDate(text('date')) ?? wallNow();
  const exactMs = RETRY_AFTER_MS_HEADERS.map((name) => plausibleWait(readNumber(text(name)))).find(
    (ms) => ms !== undefined,
  );
  const waits = Object.keys(headers)
    .flatMap((name) => (name === 'retry-after' || NAMED_RETRY_AFTER.test(name) ? (headers[name] ?? []) : []))
    .flatMap((value) => readWait(value.trim(), serverNow) ?? []);
  const verdict = SHOULD_RETRY_HEADERS.map((name) => text(name)?.toLowerCase()).find(
    (value) => value === 'true' || value === 'false',
  );
  const cached = (readNumber(text('age')) ?? 0) > 0;
  return {
    ...readScope(headers),
    date: readDate(text('date')),
    quotas: cached ? [] : readQuotas(headers, serverNow),
    retryAfterMs: exactMs ?? (waits.length > 0 ? Math.max(...waits) : undefined),
    shouldRetry: verdict === undefined ? undefined : verdict === 'true',
  };
}

/** How long until every quota has room for a request that costs `tokens`. Undefined if none is used up. */
export function exhaustedForMs(quotas: readonly Quota[], tokens: Tokens): number | undefined {
  const waits = quotas.flatMap((quota): number[] => {
    const { remaining, limit, untilFull, resetMs = quota.windowMs ?? 0 } = quota;
    const need = needOf(quota, tokens);
    if (remaining === undefined || remaining >= need) return [];
    return [untilFull && limit ? (resetMs * (need - remaining)) / (limit - remaining) : resetMs];
  });
  return waits.length > 0 ? Math.max(...waits) : undefined;
}
