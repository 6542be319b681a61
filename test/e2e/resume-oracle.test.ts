import { appendFileSync } from 'node:fs';
import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BIN, sandbox, serve } from '../support/cli.js';

const JOBS = 3;
const row = fc.record({
  name: fc.constantFrom('ann', 'bob', 'a,"b"', 'two\nlines', '#1', 'é'),
  k: fc.constantFrom('w', 'x', 'y', 'z'),
});
const edit = fc.oneof(
  fc.record({ kind: fc.constantFrom('insert', 'replace', 'remove'), at: fc.nat(), row }),
  fc.record({ kind: fc.constant('reverse') }),
);
/** One run: which of its requests fail, at which it is killed, and how the input is edited after it. */
const run = fc.record({
  fails: fc.array(fc.boolean(), { minLength: 1, maxLength: 5 }),
  killedAt: fc.option(fc.integer({ min: 1, max: 8 }), { freq: 2 }),
  tears: fc.boolean(),
  edits: fc.array(edit, { maxLength: 3 }),
});

function applyEdit(rows, { kind, at, row }) {
  if (kind === 'reverse') return rows.toReversed();
  return rows.toSpliced(at % (rows.length + 1), kind === 'insert' ? 0 : 1, ...(kind === 'remove' ? [] : [row]));
}

function countsOf(rows) {
  const counts = new Map();
  for (const { name, k } of rows) counts.set(`${name}|${k}`, (counts.get(`${name}|${k}`) ?? 0) + 1);
  return counts;
}

const OUTPUTS = {
  '--column v': { half: 'ann,x,answer t', read: (text) => parse(text, { columns: true }) },
  '--json --select v': {
    half: '{"seq":1,"fields":{"na',
    read: (text) =>
      text
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
        .flatMap(({ outcome, fields, value }) => (outcome === 'ok' ? { ...fields, v: value } : [])),
  },
};

test.each(Object.keys(OUTPUTS))('property: %s has every row after failures, kills and edits', async (flags) => {
  let [plan, running, count] = [undefined, undefined, 0];
  const { url } = await serve((request, response) => {
    if (++count === plan.killedAt) running.child.kill('SIGKILL');
    response.writeHead(plan.fails[count % plan.fails.length] ? 404 : 200).end(`{"v":"answer to ${request.url}"}`);
  });
  const scenario = fc.tuple(
    fc.array(row, { minLength: 4, maxLength: 14 }),
    fc.array(run, { minLength: 1, maxLength: 3 }),
  );
  const property = fc.asyncProperty(scenario, fc.constantFrom('', '-k'), async ([first, runs], order) => {
    const box = sandbox({ out: '' });
    const script = `exec "$NODE" "${BIN}" fetch -j ${JOBS} ${order} --url ${url}/{k} ${flags} --resume j in.csv >> out`;
    // The oracle: a row is due as often as any version of the input had it, and a kill may repeat what was running.
    let [rows, kills, ended] = [first, 0, undefined];
    const most = new Map();
    for (plan of [...runs, { fails: [false], edits: [] }]) {
      for (const [key, times] of countsOf(rows)) most.set(key, Math.max(times, most.get(key) ?? 0));
      box.write('in.csv', stringify([['name', 'k'], ...rows.map(({ name, k }) => [name, k])]));
      [running, count] = [box.launch('/bin/sh', ['-c', script], { input: '' }), 0];
      ended = await running.ended;
      if (ended.signal) kills += 1;
      // A small write is never cut by a kill, so the test does what one would do to a large write.
      if (ended.signal && plan.tears && box.read('out') !== '') appendFileSync(box.path('out'), OUTPUTS[flags].half);
      rows = plan.edits.reduce(applyEdit, rows);
    }

    const output = OUTPUTS[flags].read(box.read('out'));
    const counts = countsOf(output);
    const missing = [...countsOf(rows)].filter(([key, times]) => (counts.get(key) ?? 0) < times);
    const wrong = output.filter(({ name, k, v }) => v !== `answer to /${k}` || !most.has(`${name}|${k}`));
    const repeats = [...counts].reduce((sum, [key, times]) => sum + Math.max(0, times - most.get(key)), 0);
    expect({ code: ended.code, missing, wrong }, ended.stderr).toEqual({ code: 0, missing: [], wrong: [] });
    expect(repeats).toBeLessThanOrEqual(JOBS * kills);
  });
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 8), endOnFailure: true });
});
