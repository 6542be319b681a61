import { expect, test } from 'vitest';
import { parseLimit } from '../../src/limiter/limit.js';
import { parseDuration } from '../../src/support/duration.js';
import { limitsOf } from '../support/simulation.js';

test.each([
  ['15/900s', 15, 900_000],
  ['15/900', 15, 900_000],
  ['15/15m', 15, 900_000],
  ['10/s', 10, 1000],
  ['100/MIN', 100, 60_000],
  ['5000/hour', 5000, 3_600_000],
  ['5,000/h', 5000, 3_600_000],
  ['1000/day', 1000, 86_400_000],
  ['0.5/s', 1, 2000],
  ['5/250ms', 5, 250],
  ['5/0.25s', 5, 250],
  ['100 per minute', 100, 60_000],
  ['60rpm', 60, 60_000],
  ['10RPS', 10, 1000],
  ['20r/s', 20, 1000],
])('%s is %d in %d ms', (text, count, periodMs) => {
  expect(parseLimit('rate', text)).toMatchObject({ count, periodMs });
});

test.each([
  ['100/day,fixed', { kind: 'fixed' }],
  ['2/s,bucket=40', { kind: 'bucket', size: 40 }],
  ['90000/min, cost=tokens, label=llm', { kind: 'sliding', cost: 'tokens', label: 'llm' }],
  ['10/s,cost=5,per=header:X-User', { cost: 5, per: 'header:X-User' }],
])('the qualifiers of %s', (text, expected) => {
  expect(parseLimit('limit', text)).toMatchObject(expected);
});

test.each([
  ['10', 'Write 10/s'],
  ['0/s', 'never start'],
  ['-1/s', 'not a rate'],
  ['10/0s', 'not a period'],
  ['10/fortnight', 'not a period'],
  ['0,5/s', 'Write 0.5/s'],
  ['10/s,fixd', 'Did you mean "fixed"'],
  ['10/s,bucket=0', 'size of 1 or more'],
  ['10/s,fixed,bucket=3', 'Keep one'],
  ['10/s,per=', 'needs a value'],
])('%s is refused', (text, message) => {
  expect(() => parseLimit('limit', text)).toThrow(message);
});

test('a burst above N points to a bucket, and one without a rate says so', () => {
  expect(() => limitsOf({ rate: '2/s', burst: 40 })).toThrow('--limit 2/s,bucket=40');
  expect(() => limitsOf({ limit: '2/s', burst: 2 })).toThrow('needs a --rate');
});

test('--per applies to the limits that have no per= of their own', () => {
  expect(limitsOf({ rate: '1/s', limit: '5/m,per=user', per: 'host' }).map(({ per }) => per)).toEqual(['host', 'user']);
});

test('durations', () => {
  expect(['500ms', '1.5s', '1h30m', '30d', '2', '0'].map(parseDuration)).toEqual([
    500, 1500, 5_400_000, 2_592_000_000, 2000, 0,
  ]);
  for (const text of ['', 'soon', '-1s', '1x', '1s2']) expect(() => parseDuration(text)).toThrow('not a duration');
});
