import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonText } from '../../src/input/fields.js';
import { findName } from '../../src/input/names.js';
import { toUtf8 } from '../../src/picking/charset.js';
import { parseBody } from '../../src/picking/parse-body.js';
import { valueAt } from '../../src/picking/path.js';

const SAME = [
  ['user_id', 'User ID'],
  ['userId', 'user-id'],
  ['address1', 'Address 1'],
  ['dc_title', 'dc:title'],
  ['v1_2', 'V1-2'],
];
const DIFFERENT = [
  ['C', 'C++'],
  ['C', 'C#'],
  ['-1', '+1'],
  ['1', '-1'],
  ['A', 'A-'],
  ['F', 'F*'],
  ['Price ($)', 'Price (€)'],
  ['12', '1_2'],
  ['v15', 'v1,5'],
  ['5', '<5'],
  ['कल', 'काल'],
  ['ok', 'ok👍'],
];
const SAME_AS_HEADINGS = [
  ['price', 'Price ($)'],
  ['email', 'E-mail:'],
  ['invoice', 'Invoice#'],
  ['of_seats', '# of seats'],
  ['id', '@id'],
  ['no', 'No.'],
];

test('a PATH ignores case and word separators, and no other sign', () => {
  const found = (pairs) => pairs.filter(([path, key]) => valueAt({ [key]: 1 }, path) === 1);
  expect([found(SAME), found(DIFFERENT), found(SAME_AS_HEADINGS)]).toEqual([SAME, [], []]);
});

test("a placeholder also ignores a heading's punctuation, and prefers the closest name", () => {
  const found = (pairs) => pairs.filter(([name, heading]) => findName(name, [heading]) === heading);
  expect([found(SAME), found(DIFFERENT), found(SAME_AS_HEADINGS)]).toEqual([SAME, [], SAME_AS_HEADINGS]);
  expect(findName('growth', ['Growth %', 'Growth'])).toBe('Growth');
});

test.each([
  ['iso-8859-15', '3520a4', '5 €', false],
  ['windows-1252', '352080', '5 €', false],
  ['"Windows-1251"', '352088e0', '5 €а', false],
  ['shift_jis', '93fa967b', '日本', false],
  ['utf-16le', '35002000', '5 ', false],
  [undefined, 'feff003520ac', '5€', false],
  ['iso-8859-1', 'efbbbfe282ac', '€', false],
  ['iso-8859-1', '35', '5', false],
  ['iso-8859-1', 'e282ac', '€', true],
  [undefined, '352080', '5 €', true],
  ['utf-8', 'e9', 'é', true],
  ['no-such', 'e9', 'é', true],
])('charset %s: %s is %s, and is a guess: %s', (charset, hex, text, isGuess) => {
  const { bytes, guess } = toUtf8(Buffer.from(hex, 'hex'), `application/json${charset ? `; charset=${charset}` : ''}`);
  expect([bytes.toString(), guess !== undefined]).toEqual([text, isGuess]);
});

test.each([
  '{"a":0,"2":0,"1":0}',
  '[{"b":{"10":1.10,"9":[{"z":0,"0":"\\",\\"1\\":"}]},"1":12345678901234567890}]',
  '{"__proto__":{"2":0,"1":0},"0":0}',
])('keys stay as they came: %s', (text) => {
  expect(jsonText(parseBody(Buffer.from(text)))).toBe(text);
});

const pad = (kilobytes) => 'x,]}"\\'.repeat(kilobytes * 128);
const small = fc.oneof(fc.integer(), fc.string(), fc.constant(null), fc.constant({ a: [1, { b: '[' }] }));
const sized = fc.oneof(small, fc.constantFrom(40, 100, 300).map(pad));
const keyed = (values) => fc.dictionary(fc.stringMatching(/^[a-z:,"]{1,3}$/), values, { maxKeys: 4 });
const nested = fc.oneof(sized, fc.array(sized, { maxLength: 6 }), keyed(sized));

test('property: a large body that is parsed in pieces is the same as one that is parsed whole', () => {
  fc.assert(
    fc.property(fc.oneof(fc.array(nested, { maxLength: 5 }), keyed(nested)), fc.constantFrom(0, 2), (value, indent) => {
      const text = JSON.stringify(value, null, indent);
      expect(jsonText(parseBody(Buffer.from(text))) === JSON.stringify(value)).toBe(true);
    }),
    { numRuns: 25 },
  );
});

test('a large array works as any other, and a flaw anywhere in it is found at once', () => {
  const items = Array.from({ length: 40_000 }, (_, id) => `{"id":${id}}`);
  const array = parseBody(Buffer.from(`[${items}]`));
  expect([array.length, array.at(-1), array[7], array[40_000], array.filter(({ id }) => id % 2).length]).toEqual([
    40_000,
    { id: 39_999 },
    { id: 7 },
    undefined,
    20_000,
  ]);
  const large = JSON.stringify(pad(300));
  for (const text of [`[${items},]`, `[${items},{"a":}]`, `[${items}`, `[${large},]`, `{${large}}`, `[${large} 1]`])
    expect(() => parseBody(Buffer.from(text))).toThrow();
});
