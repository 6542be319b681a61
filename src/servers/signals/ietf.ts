import { parseDictionary, parseList } from 'structured-headers';
import type { Quota } from '../../job/signals.js';
import { digest } from '../../support/digest.js';
import { type Headers, headerText, plausibleWait } from './header-values.js';

type Values = ReadonlyMap<string, unknown>;

function numberIn(values: Values | undefined, name: string): number | undefined {
  const value = values?.get(name);
  return typeof value === 'number' && value >= 0 ? value : undefined;
}

function secondsIn(values: Values | undefined, name: string): number | undefined {
  const seconds = numberIn(values, name);
  return seconds === undefined ? undefined : plausibleWait(seconds * 1000);
}

function parsed<T>(parse: (text: string) => T, text: string | undefined): T | undefined {
  try {
    return text ? parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** Parses a structured-field list into each item's parameters, by the item's name. */
function itemsOf(text: string | undefined): Map<string, Values> {
  return new Map(parsed(parseList, text)?.map(([name, parameters]) => [String(name), parameters]));
}

/**
 * A suffix for the quota's name, since a policy may have a separate quota for each partition key. The key may identify
 * the user, so only its digest is kept.
 */
function partitionOf(values: Values | undefined): string {
  const key = values?.get('pk');
  return key === undefined
    ? ''
    : `:${digest(key instanceof ArrayBuffer ? Buffer.from(key).toString('hex') : String(key)).slice(0, 8)}`;
}

/**
 * Reads quotas from the IETF `RateLimit` header: a dictionary in draft 7, and a list of named policies from draft 8.
 */
export function readIetfQuotas(headers: Headers): Quota[] {
  const field = headerText(headers, 'ratelimit');
  const policies = itemsOf(headerText(headers, 'ratelimit-policy'));

  if (field && /^[a-z]+=/.test(field)) {
    const values = new Map([...(parsed(parseDictionary, field) ?? [])].map(([name, [value]]) => [name, value]));
    const limit = numberIn(values, 'limit');
    const windowMs = secondsIn(policies.get(String(limit)), 'w');
    return [
      {
        name: 'ratelimit',
        unit: 'requests',
        limit,
        windowMs,
        remaining: numberIn(values, 'remaining'),
        resetMs: secondsIn(values, 'reset'),
      },
    ];
  }

  const states = itemsOf(field);
  return [...new Set([...states.keys(), ...policies.keys()])].flatMap((name): Quota[] => {
    const [state, policy] = [states.get(name), policies.get(name)];
    const unit = String(policy?.get('qu') ?? 'requests');
    if (unit !== 'requests' && unit !== 'tokens') return [];
    const quota: Quota = {
      name: `ratelimit:${name}${partitionOf(state) || partitionOf(policy)}`,
      unit,
      limit: numberIn(policy, 'q'),
      windowMs: secondsIn(policy, 'w'),
    };
    // The header names the policies that are close to their limit, so the others need no pacing.
    if (!state && states.size > 0) return [];
    // The drafts after 11 rename `r` and `t` to `a` and `w`.
    const remaining = numberIn(state, 'r') ?? numberIn(state, 'a');
    return [{ ...quota, remaining, resetMs: secondsIn(state, 't') ?? secondsIn(state, 'w') }];
  });
}
