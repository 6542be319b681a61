import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { splitAnswers } from '../../src/batches/answers.js';
import { batchJobOf, Grouper } from '../../src/batches/grouper.js';
import { parseBatch } from '../../src/batches/option.js';
import { JsonFields } from '../../src/input/fields.js';
import { JobBuilder } from '../../src/input/job-builder.js';
import { Spool } from '../../src/job/spool.js';
import { Batcher } from '../../src/layers/batch.js';
import { JsonOutput } from '../../src/picking/json-output.js';
import { SimClock } from '../support/sim-clock.js';

const HOST = 'http://127.0.0.1:1';

function setUp(rows, { batch = '9', url = '/?id={id}', data, per = [] } = {}) {
  const option = parseBatch(batch);
  const builder = new JobBuilder({ url: HOST + url, data, batch: { ...option, sharedFields: per } });
  const jobs = rows.map((row, index) => {
    const fields = typeof row === 'object' ? row : { id: row };
    const text = JSON.stringify(fields);
    return builder.build({ text, value: text, fields: new JsonFields(fields) }, index + 1);
  });
  return { jobs, batching: { ...option, template: builder.batch, limits: [], rules: [] } };
}

function requestsFor(rows, options) {
  const { jobs, batching } = setUp(rows, options);
  const sent = [];
  const grouper = new Grouper(batching, (batch) => {
    const { task } = batchJobOf(
      batch.map(({ job }) => job),
      batching,
    );
    sent.push(task.body?.toString() ?? task.url.slice(HOST.length));
  });
  for (const job of jobs) grouper.add({ job });
  grouper.closeAll();
  return sent;
}

function answersFor(rows, response, { select = '.', hasEffect = false, ...options } = {}) {
  const { jobs, batching } = setUp(rows, options);
  const stdout = new Spool();
  stdout.write(Buffer.from(JSON.stringify(response)));
  try {
    const keyPath = batching.key?.path;
    const split = splitAnswers(
      new JsonOutput({ stdout }),
      jobs.map(({ row }) => row),
      { select, keyPath, names: batching.template.names, hasEffect, onSorted() {} },
    );
    return split.rows.map(({ answers }) => answers);
  } finally {
    stdout.discard();
  }
}

describe('how rows go in', () => {
  const pairs = [
    { a: 1, b: 'x"' },
    { a: 2, b: '],' },
  ];
  test.each([
    ['{"in":[{a}],"k":"[,"}', '{"in":[1,2],"k":"[,"}'],
    ['{"as":[{a}],"bs":["{b}"]}', '{"as":[1,2],"bs":["x\\"","],"]}'],
    ['{"p":[[{a},"{b}"]]}', '{"p":[[1,"x\\""],[2,"],"]]}'],
    ['[{"id":{a},"params":["{b}"]}]', '[{"id":1,"params":["x\\""]},{"id":2,"params":["],"]}]'],
    ['{"or":[{"in":[{a}]}]}', '{"or":[{"in":[1,2]}]}'],
    ['{"k":"\\"[","in":[{"t":[1,2],"a":{a}}]}', '{"k":"\\"[","in":[{"t":[1,2],"a":1},{"t":[1,2],"a":2}]}'],
  ])('%s', (data, body) => expect(requestsFor(pairs, { url: '/', data })).toEqual([body]));

  test('values in a URL are encoded, and one with the joining text goes alone', () => {
    expect(requestsFor(['a&b', 'c,d', 'é'])).toEqual(['/?id=c%2Cd', '/?id=a%26b,%C3%A9']);
    expect(requestsFor(['a', 'b'], { url: '/items/{id}', batch: '9,join=;' })).toEqual(['/items/a;b']);
  });

  test("a value in the path, or a per= field, is the batch's own", () => {
    const rows = ['x', 'y', 'x'].map((shop, id) => ({ shop, id }));
    expect(requestsFor(rows, { url: '/{shop}?id={id}' })).toEqual(['/x?id=0,2', '/y?id=1']);
    expect(requestsFor(rows, { url: '/', data: '{"s":"{shop}","in":[{id}]}', per: ['shop'] })).toEqual([
      '{"s":"x","in":[0,2]}',
      '{"s":"y","in":[1]}',
    ]);
  });

  test('different rows with one key do not share a batch', () => {
    const rows = ['a', 'a', 'b'].map((text) => ({ id: 1, text }));
    const sent = requestsFor(rows, { batch: '9,key=id', url: '/', data: '[[{id},"{text}"]]' });
    expect(sent).toEqual(['[[1,"a"],[1,"a"]]', '[[1,"b"]]']);
    expect(requestsFor(['a', 'A'], { batch: '9,key=id' })).toEqual(['/?id=a', '/?id=A']);
  });

  test.each(['0', 'x', '5,keys=id', '5,key=', '5,key=id:', '5,join=', '5,join=#', '1e9'])(
    '--batch %s is refused',
    (text) => expect(() => parseBatch(text)).toThrow('Write it like'),
  );
});

describe('which answer is whose', () => {
  const keyed = { batch: '9,key=id' };
  test.each([
    ['a value that is nested', ['a', 'b'], [{ q: { id: 'b' } }, { q: { id: 'a' } }], 'key=q.id'],
    ['a value in another case', ['a', 'b', 'c'], [{ id: 'B' }, { id: 'A' }, { id: 'rewritten' }], 'key=id'],
    ['answers that have slid past a null', ['a', 'b', 'c'], [null, { id: 'a' }, { id: 'b' }], 'key=id'],
    ['numbers that lost their zeros', ['007', '003'], [{ id: 3 }, { id: 7 }], 'key=id'],
    ['a prefix', ['a', 'b'], [{ id: 'user:b' }, { id: 'user:a' }], 'key=id'],
    ['a URL', ['a', 'b'], [{ id: `${HOST}/works/b` }, { id: `${HOST}/works/a` }], 'key=id'],
    ['too few answers', ['a', 'b'], [{ id: 'a' }], 'got 1 answer'],
    ['no array', ['a', 'b'], { data: [] }, 'needs an array'],
  ])('position is not trusted for %s', (_, rows, response, error) =>
    expect(() => answersFor(rows, response)).toThrow(error),
  );

  test.each([
    ['numbers that merely overlap', [1, 2, 3], [{ next: 2 }, { next: 3 }, { next: 4 }]],
    ['an index beside rows that count from 1', [1, 2, 3], [{ index: 0 }, { index: 1 }, { index: 2 }]],
    [
      'an index that is data',
      ['a', 'b'],
      [
        { id: 'a', index: 1 },
        { id: 'b', index: 0 },
      ],
    ],
    [
      'values that are also in order',
      ['a', 'b'],
      [
        { id: 'a', friend: 'b' },
        { id: 'b', friend: 'a' },
      ],
    ],
  ])('position holds for %s', (_, rows, response) =>
    expect(answersFor(rows, response)).toEqual(response.map((answer) => [answer])),
  );

  test('an index is seen even if --select names a part of each answer', () => {
    const data = [
      { index: 1, e: [2] },
      { index: 0, e: [1] },
    ];
    expect(answersFor(['a', 'b'], { data }, { select: 'data.*.e' })).toEqual([[[1]], [[2]]]);
  });

  test("an answer for a value in another case is not given to that value's twin", () => {
    expect(answersFor(['abc', 'ABC'], [{ id: 'abc' }], keyed)).toEqual([[{ id: 'abc' }], []]);
    expect(answersFor(['abc', 'ABC'], [{ id: 'Abc' }], keyed)).toEqual([[], []]);
  });

  test('equal rows share their answers, unless each has made its own', () => {
    const [one, two] = [
      { id: 'a', n: 1 },
      { id: 'a', n: 2 },
    ];
    expect(answersFor(['a', 'a'], [one, one], keyed)).toEqual([[one], [one]]);
    expect(answersFor(['a', 'a'], [one, two], keyed)).toEqual([
      [one, two],
      [one, two],
    ]);
    expect(answersFor(['a', 'a'], [one, two], { ...keyed, hasEffect: true })).toEqual([[one], [two]]);
  });

  test('a key is compared with what the request sends under that name', () => {
    const options = { url: '/', data: '[{"id":{#},"params":["{id}"]}]' };
    const response = [3, 1, 2].map((id) => ({ id }));
    expect(answersFor([2, 3, 1], response, { ...options, ...keyed }).flat()).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
    expect(() => answersFor(['a', 'b', 'c'], response, options)).toThrow('key=id:#');
  });

  test('a misspelt key is named', () =>
    expect(() => answersFor(['a'], [{ name: 'a' }], keyed)).toThrow('no answer has the key "id": it has: name'));

  test('property: answers that carry their values never go to another row', () => {
    const ids = fc.uniqueArray(fc.oneof(fc.nat(30).map(String), fc.stringMatching(/^[a-cA-C]{1,2}$/)), {
      minLength: 1,
    });
    const cases = ids.chain((rows) =>
      fc.tuple(fc.constant(rows), fc.shuffledSubarray(rows), fc.shuffledSubarray(rows, { minLength: rows.length })),
    );
    fc.assert(
      fc.property(cases, fc.boolean(), fc.boolean(), ([rows, some, order], hasKey, padsWithNull) => {
        const response = order.flatMap((id) => (some.includes(id) ? { id } : padsWithNull ? null : []));
        let answers = [];
        try {
          answers = answersFor(rows, response, hasKey ? keyed : {});
        } catch (error) {
          expect([hasKey, error.message]).toEqual([false, expect.stringContaining('key=')]);
        }
        for (const [row, own] of answers.entries())
          expect(own).toEqual(some.includes(rows[row]) ? [{ id: rows[row] }] : []);
      }),
      { numRuns: 500 },
    );
  });
});

test('a batch that is not full goes after 1 s, but stays open while the one before it waits for a permit', async () => {
  const clock = new SimClock();
  const { jobs, batching } = setUp(['a', 'b', 'c', 'd', 'e'], { batch: '100' });
  const sent = [];
  const next = async ({ task }, { onStart }) => {
    sent.push([clock.now(), task.url.split('=')[1]]);
    await clock.sleep(10_000);
    onStart();
    return { outcome: 'ok', attempts: 1, attempt: {} };
  };
  const batcher = new Batcher(next, { ...batching, clock, policy: {} });
  const results = jobs.map((job, index) =>
    clock.sleep([0, 600, 2000, 5000, 9000][index]).then(() => batcher.send(job)),
  );
  await clock.until(Promise.all(results));
  expect(sent).toEqual([
    [1000, 'a,b'],
    [12_000, 'c,d,e'],
  ]);
});
