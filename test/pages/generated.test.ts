import fc from 'fast-check';
import { expect, test } from 'vitest';
import '../support/seed.js';
import { walk } from '../support/walk.js';

const RUNS = { numRuns: 5 * fc.readConfigureGlobal().numRuns };
const pick = (...values) => fc.constantFrom(...values);
/** A word that means nothing, so that no table can list a name that has it. */
const madeUp = fc.stringMatching(/^[bgjkvwz][aou][bgjkvz][aou][jkvz]$/);
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const spelling = pick(
  (words) => words.join('_'),
  (words) => words.join('-'),
  (words) => words.map(capital).join(''),
  ([first, ...rest]) => first + rest.map(capital).join(''),
  (words) => words.join('_').toUpperCase(),
);

/** The words of a name, where `*` is made up, and its value while there is more and at the end. */
const flag = (name) => [name, () => true, () => false];
const cursor = (name) => [name, ({ to }) => `c${to}=`, ({ nothing }) => nothing];
const total = (name) => [name, ({ count }) => count, ({ count }) => count];
const SIGNS = [
  ...['has more *', 'more * available', '* truncated', '* has next', 'is partial *', '* limit exceeded'].map(flag),
  ...['next *', '* next token', '* cursor', '* continuation', 'resume *', '* marker', '* page token'].map(cursor),
  ...['total *', '* total', '* total count', 'number of results', 'total matching rows'].map(total),
  ['* is last page', () => false, () => true],
  ['* remaining', ({ count, to }) => count - to, () => 0],
  ['* total pages', () => 9, () => 1],
  ['next * url', ({ to }) => `/list?from=${to}`, ({ nothing }) => nothing],
  ['next link', ({ to }) => `/list?from=${to}`, ({ nothing }) => nothing],
];

const listings = fc.record({
  sign: pick(...SIGNS),
  word: madeUp,
  spell: spelling,
  place: pick('body', 'body', 'header', 'links', 'xml'),
  signPath: fc.array(fc.oneof(madeUp, pick('meta', 'paging', 'info', 'result')), { maxLength: 12 }),
  itemsPath: fc.array(
    madeUp.map((word) => `${word}s`),
    { minLength: 1, maxLength: 4 },
  ),
  nothing: pick(null, '', undefined),
  size: fc.integer({ min: 0, max: 4 }),
  selects: fc.boolean(),
});

function put(object, [key, ...rest], value) {
  return { ...object, [key]: rest.length === 0 ? value : put(object[key] ?? {}, rest, value) };
}

function xmlOf(name, value) {
  if (Array.isArray(value)) return `<${name}>${value.map((each) => xmlOf('item', each)).join('')}</${name}>`;
  const isNested = typeof value === 'object' && value !== null;
  return `<${name}>${
    isNested
      ? Object.entries(value)
          .map((entry) => xmlOf(...entry))
          .join('')
      : (value ?? '')
  }</${name}>`;
}

/** Walks a listing of `count` items, whose own fields look like signs. */
function run({ sign: [name, more, end], word, spell, place, signPath, itemsPath, nothing, size, selects }, count) {
  const items = Array.from({ length: count }, (_, n) => ({
    n,
    next: `/list?page=${n + 2}`,
    total: 99,
    has_more: true,
  }));
  const words = name.replace('*', word).split(' ');
  const got = new Set();
  const result = walk(
    ({ query }) => {
      const from = Number(query.get('from'));
      const to = from + (query.has('from') ? Math.max(size, 1) : size);
      const value = (to < count ? more : end)({ to, count, nothing });
      for (const { n } of items.slice(from, to)) got.add(n);
      const body = put({}, itemsPath, items.slice(from, to));
      if (place === 'header') return { body, headers: { [`x-${words.join('-')}`]: String(value ?? '') } };
      const links = [
        { rel: 'self', href: '/list' },
        ...(to < count ? [{ rel: 'next', href: `/list?from=${to}` }] : []),
      ];
      if (place === 'links') return { body: put(body, [...signPath, `${word}_refs`], links) };
      const whole = put(body, [...signPath, spell(words)], value);
      return place === 'xml'
        ? { body: xmlOf('list', whole), headers: { 'content-type': 'text/xml' } }
        : { body: whole };
    },
    { select: selects && place !== 'xml' ? itemsPath.join('.') : undefined },
  );
  return { ...result, got: got.size };
}

test('a listing with a sign of more, anywhere and under any name, comes whole or fails aloud', () => {
  fc.assert(
    fc.property(listings, fc.integer({ min: 1, max: 6 }), (listing, beyond) => {
      const { error, got } = run(listing, listing.size + beyond);
      if (error) expect(error).toMatch(/says that there is more.*--next.*--ignore-sign/);
      else expect(got).toBe(listing.size + beyond);
    }),
    RUNS,
  );
});

test('a complete listing passes, whatever fields its items have', () => {
  fc.assert(
    fc.property(listings, (listing) => {
      const { error, got, requests } = run(listing, listing.size);
      expect([error, got, requests]).toEqual([undefined, listing.size, 1]);
    }),
    RUNS,
  );
});

test('--next PARAM gives every item once, whatever the parameter is called and whatever it counts', () => {
  const servers = fc.record({
    next: pick('page', 'p', 'from', 'offset', 'start', 'resultOffset', 'n'),
    unit: pick('pages', 'items'),
    base: pick(0, 1),
    isAsked: fc.boolean(),
    size: fc.integer({ min: 1, max: 5 }),
    count: fc.integer({ min: 0, max: 13 }),
    shape: pick(
      (n) => ({ id: n }),
      (n) => ({ attributes: { n } }),
      String,
    ),
    resumes: fc.boolean(),
  });
  fc.assert(
    fc.property(servers, ({ next, unit, base, isAsked, size, count, shape, resumes }) => {
      const items = Array.from({ length: count }, (_, n) => shape(n));
      const answer = ({ query }) => {
        const from = ((query.get(next) ?? base) - base) * (unit === 'pages' ? size : 1);
        return { body: { rows: items.slice(from, from + size) } };
      };
      const { error, printed } = walk(answer, {
        next,
        select: 'rows',
        search: isAsked ? `?${next}=${base}` : '',
        resumes,
      });
      expect([error, printed]).toEqual([undefined, items]);
    }),
    RUNS,
  );
});
