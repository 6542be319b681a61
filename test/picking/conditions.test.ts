import { expect, test } from 'vitest';
import { checkOutput } from '../../src/flows/check-output.js';
import { Spool } from '../../src/job/spool.js';
import { valueIn } from '../../src/picking/answer-path.js';
import { parseCondition, violationOf } from '../../src/picking/condition.js';
import { PathWatch } from '../../src/picking/expectation.js';
import { JsonOutput } from '../../src/picking/json-output.js';
import { valueAt } from '../../src/picking/path.js';

function outputOf(body, status = 200) {
  const stdout = new Spool(undefined, true);
  stdout.write(Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)));
  return new JsonOutput({ stdout, reply: { status, headers: { 'x-state': 'Done' } } }, () => ({ status, attempts: 2 }));
}

test.each([
  ['{"label":"spam"}', 'spam'],
  ['```json\n{"label":"spam"}\n```', 'spam'],
  ['Here it is:\n```\n{"label":"spam"}\n```\nAnything else?', 'spam'],
  ['```json{"label":"a ``` b"}```', 'a ``` b'],
  ['```json\n{"label":"spam"}\n```\nor\n```json\n{"label":"ham"}\n```', undefined],
  ['```json\n{"label":"spam"}', undefined],
  ['{"label":"spam"', undefined],
  ['The label is {"label":"spam"}', undefined],
])('a PATH goes into the string %j', (content, label) => {
  expect(valueAt({ content }, 'content.label')).toBe(label);
  expect(valueAt({ content }, 'content')).toBe(content);
});

test.each([
  ['data.*.id', [1, null, 3]],
  ['data[].id', [1, null, 3]],
  ['data.*.tags', [['a', 'b'], null, []]],
  ['data.0.tags.*', ['a', 'b']],
  ['none.*.id', []],
  ['data.*.typo', undefined],
  ['real.*', 'a key'],
])('the PATH %s', (path, value) => {
  const body = { data: [{ id: 1, tags: ['a', 'b'] }, {}, { id: 3, tags: [] }], none: [], real: { '*': 'a key' } };
  expect(valueAt(body, path)).toEqual(value);
});

test('$ and job: give way to a key that is really there', () => {
  const output = outputOf({ name: 'top' });
  const found = (item) => ['$.name', 'job:status'].map((path) => valueIn(output, path, item));
  expect(found({ name: 'item' })).toEqual(['top', 200]);
  expect(found({ $: { name: 'own' }, 'job:status': 'own' })).toEqual(['own', 'own']);
});

test.each([
  ['ok', { ok: true }, undefined],
  ['ok', { ok: 0 }, undefined],
  ['ok', { ok: false }, 'found false'],
  ['ok', { ok: '' }, 'found ""'],
  ['ok', { ok: [] }, 'found []'],
  ['ok', { ok: {} }, 'found {}'],
  ['ok', { okay: 1, b: 2 }, 'it has: okay, b'],
  ['!errors', { errors: [] }, undefined],
  ['!errors', { errors: [{ code: 7 }] }, 'found [{"code":7}]'],
  ['label=spam, Ham', { label: 'HAM' }, undefined],
  ['label=spam,ham', { label: 'eggs' }, 'found "eggs"'],
  ['label=spam', { label: ['spam'] }, 'found ["spam"]'],
  ['label!=spam,ham', { label: 'Spam' }, 'found "Spam"'],
  ['label!=spam', {}, undefined],
  ['n=1', '{"n":1.0}', undefined],
  ['n=12345678901234567890', '{"n":12345678901234567891}', 'found 12345678901234567891'],
  ['done=true', { done: true }, undefined],
  ['data.*.ok', { data: [{ ok: 1 }, { ok: false }] }, 'found false in item 2 of 2'],
  ['data.*.ok', { data: [{ ok: 1 }, {}] }, 'it is missing in item 2 of 2'],
  ['!errors.*', { errors: { email: ['bad'] } }, 'found ["bad"]'],
  ['tags!=x', { tags: ['x'] }, 'found ["x"]'],
  ['!data.*.error', { data: [{}, {}] }, undefined],
  ['text.label', { text: '{"label":' }, 'text is text that holds no JSON: {"label":'],
  ['header:X-State=done', '<html>', undefined],
  ['job:status=201', '<html>', 'found 200'],
])('the condition %s on %j', (text, body, violation) => {
  expect(violationOf(parseCondition(text), outputOf(body))).toBe(violation);
});

test('no condition on the body is met by a body that is not JSON', () => {
  expect(() => violationOf(parseCondition('!errors'), outputOf('<html>'))).toThrow('--expect needs JSON');
  expect(['ok', '!errors'].map((text) => violationOf(parseCondition(text), outputOf('', 204)))).toEqual([
    'the body is empty',
    undefined,
  ]);
});

test.each(['', '!', '=a', 'a=', 'a=b,', 'a==b', 'n>3', 'n<=3', '!a=b', 'a=~b', 'a && b', 'a=1 || b=2', '!!a', '!a,!b'])(
  '%j is not a condition',
  (text) => {
    expect(() => parseCondition(text)).toThrow('is not a condition');
  },
);

/** Judges the bodies as the answers of one run. */
function runOf(condition, bodies) {
  const notes = [];
  const watched = { ...condition, watch: new PathWatch(condition, (note) => notes.push(note)) };
  const options = { expect: [watched], jobFields: () => ({ attempts: 1 }) };
  return { notes, checks: bodies.map((body) => checkOutput(outputOf(body).attempt, options, () => undefined)) };
}

const six = (body) => Array(6).fill(body);

test.each([
  ['!erors', [{ data: 1 }, { errors: ['x'] }, { errors: ['y'] }], 'has "errors", but no "erors"'],
  ['stauts!=failed', [{ status: 'failed' }], 'has "status", but no "stauts"'],
  ['!dtaa.errors', [{ data: {} }], 'has "data"'],
  ['!items.*.eror', [{ items: [] }, { items: [{}, { error: 1 }] }], 'has "error"'],
  ['!content.refsued', [{ content: '{"refused":true}' }], 'has "refused"'],
  ['!header:x-stat', ['text'], 'has "x-state"'],
  ['!result.flagged', six({ data: {} }), 'no answer so far has "result": it has: data'],
  ['!data.errors', six({ data: [{}] }), 'data is an array of 1'],
])('%s gets one warning', (text, bodies, evidence) => {
  expect(runOf(parseCondition(text), bodies).notes).toEqual([expect.stringContaining(evidence)]);
});

test.each([
  ['!errors', six({ data: 1, orders: [], mirrors: [] })],
  ['!errors', six([{ id: 1 }])],
  ['!errors', [{ errors: [] }, { error: null }]],
  ['!errors', [{ errors: ['x'] }, { error: null }]],
  ['!error.message', six({ data: 1 })],
  ['!errors.0.message', six({ errors: [] })],
  ['!data.user.banned', six({ data: { user: null } })],
  ['!result.flagged', [{ result: {} }, ...six({})]],
  ['!deleted', six({ related: 1 })],
])('%s gets no warning for %j', (text, bodies) => {
  expect(runOf(parseCondition(text), bodies).notes).toEqual([]);
});

test('each run has its own count of the answers that lack a PATH', () => {
  const condition = Object.freeze(parseCondition('label'));
  const lostAt = (bodies) => runOf(condition, bodies).checks.findIndex(({ seemsMisspelt }) => seemsMisspelt);
  expect([lostAt([{ label: '' }, ...six({})]), lostAt(six({})), lostAt(six('text'))]).toEqual([-1, 4, 4]);
});
