import { readFileSync } from 'node:fs';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BATCH_APIS } from '../support/batch-apis.js';
import { BIN, eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';

/** A server whose `answer` gets the parsed request, and returns a status and a body. */
async function serveJson(answer) {
  const state = new Set();
  const server = await serve((request, response) => {
    const { body: text } = server.seen.at(-1);
    const json = /^(\[|\{[^\n]*$)/.test(text) ? JSON.parse(text) : undefined;
    const query = new URL(request.url, server.url).searchParams;
    const [status, body] = answer({ text, json, query, seen: state });
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  return server;
}

const echo = ({ json }) =>
  json.in.some((value) => value.startsWith('bad'))
    ? [400, { error: 'a bad item' }]
    : [200, { model: 'm', data: json.in.map((value) => ({ a: `is ${value}`, b: value.length })) }];
const ECHO = '-d {"in":["{line}"]} --select data';

test.each(Object.keys(BATCH_APIS))('%s: each row gets its own answer, and the bad row fails alone', async (name) => {
  const { flags, query = '', body, answer } = BATCH_APIS[name];
  const { url, seen } = await serveJson(answer);
  const values = ['v1', 'v2', '10.1/V3', 'v4', 'v5', 'bad', 'v7', 'v 8', 'v9'];
  const box = sandbox({ 'in.csv': `v\n${values.join('\n')}\n` });
  const { code, stdout } = await box.run([
    ...`fetch -k --retry-delay 1ms --failed left.csv --url ${url}/${query} ${flags} in.csv`.split(' '),
    ...(body ? ['-d', body] : []),
  ]);
  const rows = values.filter((value) => value !== 'bad').map((value) => `${value},is ${value}\n`);
  expect([code, stdout, box.read('left.csv')]).toEqual([1, `v,a\n${rows.join('')}`, 'v\nbad\n']);
  expect(seen.length).toBeLessThanOrEqual(7);
});

test("the manual's recipes run against the tiny API", async () => {
  const [, recipes] = readFileSync(`${ROOT}docs/batches.md`, 'utf8').split(/```(?:sh)?\n/);
  const box = sandbox();
  const api = box.launch(process.execPath, [`${ROOT}examples/api.mjs`, '0']);
  await eventually(() => api.stderr !== '');
  const { code, stderr } = await box.shell(`set -e\n${recipes}`, { env: { API: api.stderr.split(' ')[0] } });
  expect([code, stderr]).toEqual([0, expect.stringMatching(/2,000 ok in .*; 20 requests/)]);
  expect(box.read('embeddings.csv').split('\n').at(-2)).toBe('text 2000,"[9,116]"');
  expect([box.read('titles.csv'), box.has('ids.csv.gz')]).toEqual([
    'id,title\nb,Video b\na,Video a\nc,Video c\n',
    true,
  ]);
});

describe('with other flags', () => {
  test('only the rows that the cache lacks are sent, and another column costs nothing', async () => {
    const { url, seen } = await serveJson(echo);
    const box = sandbox();
    const run = (flags, count, values) =>
      box.run(
        `fetch -k --cache c --url ${url} ${ECHO} ${flags}`,
        lines(count, (n) => `v${n % values}`),
      );
    const first = await run('--batch 100 --column a', 600, 21);
    expect([first.lines().length, first.lines()[600], seen.length]).toEqual([601, 'v12,is v12', 1]);
    const second = await run('--batch 7 --column b --column m=$.model', 23, 23);
    expect([second.lines()[1], seen.slice(1).map(({ body }) => body)]).toEqual(['v1,2,m', ['{"in":["v21","v22"]}']]);
  });

  test('a dry run prints the batches, which end early to fit a limit, and keep per= keys apart', async () => {
    const input = 'id,n,org\n1,4,x\n2,4,y\n3,4,x\n4,4,x\n5,1,x\n';
    const flags = '--format csv --batch 9 --limit 10/min,cost=n,per=org --url http://127.0.0.1:1/?org={org}&id={id}';
    const { lines: printed, stderr } = await sandbox().run(`fetch --dry-run ${flags}`, input);
    expect(printed().map((line) => line.split('?')[1])).toEqual(['org=x&id=1,3', 'org=y&id=2', 'org=x&id=4,5']);
    expect(stderr).toMatch(/5 jobs, about 1m.*; 3 requests/);
  });

  test.each([
    ['--limit 2/h', 8],
    ['--limit 8/h,cost=1', 8],
    ['--limit 12/h,cost=n', 4],
  ])('under %s, %i rows go', async (limit, count) => {
    const { url } = await serve();
    const { stderr } = await sandbox().run(
      `fetch --format csv --batch 4 --max-wait 1s ${limit} --url ${url}/?id={id}`,
      `id,n\n${lines(12, (n) => `${n},3`)}`,
    );
    expect(stderr).toContain(`${count} ok, ${12 - count} limited`);
  });

  test('a row that fails --expect is asked for again without the others', async () => {
    const { url, seen } = await serveJson(({ query, seen }) => [
      200,
      query
        .get('id')
        .split(',')
        .map((id) => ({ ok: id % 2 === 0 || seen.has(id) || !seen.add(id) })),
    ]);
    const { records } = await sandbox().run(
      `fetch -k --json --batch 4 --select . --expect ok --retry-delay 1ms --url ${url}/?id={}`,
      lines(4, String),
    );
    expect(seen.map(({ url }) => url)).toEqual(['/?id=1,2,3,4', '/?id=1,3']);
    expect(records().map(({ attempts, batch, value }) => [attempts, batch, value.ok])).toEqual(
      [2, 1, 2, 1].map((attempts) => [attempts, 1, true]),
    );
  });

  test('an accepted 404 is given only to the row that caused it', async () => {
    const { url } = await serveJson(({ query }) => {
      const ids = query.get('id').split(',');
      return ids.includes('3') ? [404, {}] : [200, ids.map((id) => ({ a: `is ${id}` }))];
    });
    const { stdout } = await sandbox().run(
      `fetch -k --batch 4 --select . --accept 404 --column a --column s=job:status --url ${url}/?id={}`,
      lines(4, String),
    );
    expect(stdout).toBe('input,a,s\n1,is 1,200\n2,is 2,200\n3,,404\n4,is 4,200\n');
  });

  test("a command gets each row's argument, its output is printed once, and no command is too long", async () => {
    const box = sandbox();
    const few = await box.run('run -k --batch 2 --resume j -- echo < {}.txt >', 'a b\nc\nd\n');
    expect([few.stdout, few.stderr]).toEqual([
      '< a b.txt c.txt >\n< d.txt >\n',
      expect.stringMatching(/3 ok.*2 commands/),
    ]);
    const args = ['run', '--batch', '9000', '--', 'sh', '-c', 'echo $#'];
    const many = await box.run(
      args,
      lines(3000, (n) => String(n).padEnd(999, 'x')),
    );
    expect([many.code, many.lines().reduce((sum, count) => sum + Number(count), 0)]).toEqual([0, 3000]);
  });

  test("a slow input's batch goes before it is full", async () => {
    const { url, seen } = await serve();
    const running = sandbox().start(`fetch --batch 100 --url ${url}/?id={}`);
    running.child.stdin.write('1\n2\n');
    await eventually(() => seen.length > 0);
    running.child.stdin.end('3\n');
    expect((await running.ended).stdout).toBe('/?id=1,2\n/?id=3\n');
  });

  test('a size that the server rejects is not tried again and again', async () => {
    const { url, seen } = await serveJson((request) => (request.json.in.length > 5 ? [413, {}] : echo(request)));
    const { code, stderr } = await sandbox().run(`fetch -j 1 --batch 20 --url ${url} ${ECHO}`, lines(200, String));
    expect([code, stderr]).toEqual([0, expect.stringContaining('in parts of 5')]);
    // Halving each of the 10 batches would take 70.
    expect(seen.length).toBeLessThan(55);
  });

  test('a dry run charges cost=1 for each row, and a script that would leave rows out is refused', async () => {
    const box = sandbox();
    const dry = await box.run('run --dry-run --batch 5 --limit 10/h,cost=1 -- echo', lines(30, String));
    expect(dry.stderr).toContain('about 2h');
    const script = await box.run(['run', '--batch', '5', '--', 'sh', '-c', 'echo "$1"'], 'a\nb\n');
    expect(script).toMatchObject({ code: 2, stderr: expect.stringContaining('"$@"') });
  });

  test('POSTs stop early if their answers never fit', async () => {
    const { url, seen } = await serveJson(() => [200, { data: [] }]);
    const { code, stderr } = await sandbox().run(`fetch -j 1 --batch 2 --url ${url} ${ECHO}`, lines(40, String));
    expect([code, seen.length, stderr]).toEqual([1, 5, expect.stringContaining('2 rows got 0 answers')]);
  });

  test.each([
    ['--url URL/{} --column a', 'needs each row'],
    ['--url URL/{} --paginate', "can't follow pages"],
    ['--url URL -d {"a":"{line}"}', 'not inside a JSON array'],
    ['', 'needs a template'],
  ])('%s is refused before anything is sent', async (flags, message) => {
    const { url, seen } = await serve();
    const { code, stderr } = await sandbox().run(`fetch --batch 2 ${flags}`.trim().replace('URL', url), `${url}\n`);
    expect([code, seen.length, stderr]).toEqual([2, 0, expect.stringContaining(message)]);
  });
});

test.each([
  ['one bad row in 100', 100, (n) => n === 38, 15],
  ['100 bad rows', 100, () => true, 110],
  ['3,000 bad rows', 3000, () => true, 450],
])('%s cost few requests', async (_, count, isBad, most) => {
  const { url, seen } = await serveJson(echo);
  const input = lines(count, (n) => `${isBad(n) ? 'bad' : 'v'}${n}`);
  const box = sandbox();
  const { lines: printed } = await box.run(`fetch --batch 100 --failed left --url ${url} ${ECHO}`, input);
  const bad = input.match(/bad\d+/g);
  expect([printed().length, box.read('left').match(/.+/g).sort()]).toEqual([count - bad.length, bad.sort()]);
  expect(seen.length).toBeLessThanOrEqual(most);
});

test('property: whatever is left out, reordered, null or refused, and after kills, a row has its own answer', async () => {
  const ROWS = 30;
  let [plan, running, requests, items] = [undefined, undefined, 0, 0];
  const { url } = await serveJson(({ json }) => {
    if (++requests === plan.killedAt) running.child.kill('SIGKILL');
    const batchFate = plan.batches[requests % plan.batches.length];
    if (typeof batchFate === 'number') return [batchFate, { error: 'no' }];
    const data = json.in.flatMap((id) => {
      const fate = plan.items[items++ % plan.items.length];
      const refusal = { id, status: 429, error: 'later' };
      return { ok: [{ id, a: `is ${id}` }], absent: [], null: [null], refused: [refusal] }[fate];
    });
    return [200, { data: batchFate === 'reversed' ? data.reverse() : data }];
  });
  const run = fc.record({
    items: fc.array(fc.constantFrom('ok', 'ok', 'ok', 'absent', 'null', 'refused'), { minLength: 3, maxLength: 13 }),
    batches: fc.array(fc.constantFrom('straight', 'reversed', 'reversed', 400), { minLength: 2, maxLength: 5 }),
    killedAt: fc.option(fc.integer({ min: 2, max: 6 }), { freq: 2 }),
    batch: fc.constantFrom('4', '7', '4,key=id', '7,key=id'),
    flags: fc.constantFrom('', '-k', '--cache c'),
  });
  const last = { items: ['ok'], batches: ['reversed'], batch: '7,key=id', flags: '' };
  await fc.assert(
    fc.asyncProperty(fc.array(run, { minLength: 1, maxLength: 2 }), async (runs) => {
      const box = sandbox({ 'in.csv': `id\n${lines(ROWS, (n) => `v${n}`)}`, 'out.csv': '' });
      let done;
      for (plan of [...runs, last]) {
        [requests, items] = [0, 0];
        const flags = `-j 2 --batch ${plan.batch} ${plan.flags} --retry-delay 1ms --retry-max-delay 1ms --resume j --failed left.csv`;
        const script = `exec "$NODE" ${BIN} fetch ${flags} --url ${url} -d '{"in":["{id}"]}' --select data --column a in.csv >> out.csv`;
        running = box.launch('/bin/sh', ['-c', script], { input: '' });
        const { code, signal } = await running.ended;
        const rows = parse(box.read('out.csv'), { columns: true });
        expect(rows.filter(({ id, a }) => a !== `is ${id}`)).toEqual([]);
        done = new Set(rows.map(({ id }) => id));
        if (!signal) expect(code).toBe(done.size === ROWS ? 0 : 1);
      }
      expect(done.size).toBe(ROWS);
    }),
    { numRuns: Number(process.env.RUNS ?? 8) },
  );
});
