import { describe, expect, test } from 'vitest';
import { eventually, lines, sandbox, serve } from '../support/cli.js';

const serveText = (text, headers = {}) => serve((_, response) => response.writeHead(200, headers).end(text));
/** Fails the first request that it gets, and answers the others with a `v`. */
const failingOnce = async () => {
  const server = await serve((_, response) => response.writeHead(server.seen.length === 1 ? 404 : 200).end('{"v":1}'));
  return server;
};

describe('two rows with the same request', () => {
  const files = { 'in.csv': 'name,k\nann,x\nbob,x\n' };
  const twice = (command) => `${command}; ${command}`;

  test('are two jobs in a table and in records', async () => {
    const box = sandbox(files);
    for (const [flag, name] of [
      ['--column v', 'out.csv'],
      ['--json', 'out.jsonl'],
    ]) {
      const { url } = await failingOnce();
      await box.shell(twice(`throttle fetch -j 1 --url ${url}/{k} ${flag} --resume j-${name} in.csv >> ${name}`));
    }
    const records = box.read('out.jsonl').trim().split('\n').map(JSON.parse);
    expect([box.read('out.csv'), records.map(({ fields, outcome }) => `${fields.name} ${outcome}`).sort()]).toEqual([
      'name,k,v\nbob,x,1\nann,x,1\n',
      ['ann failed', 'ann ok', 'bob ok', 'bob skipped'],
    ]);
  });

  test('each get their numbered file', async () => {
    const [box, { url }] = [sandbox(files), await failingOnce()];
    const { code } = await box.shell(twice(`throttle fetch -j 1 --url ${url}/{k} -o {#} --resume j in.csv`));
    expect([code, box.has('1'), box.has('2')]).toEqual([0, true, true]);
  });

  test('stay done when the file is saved anew, or the output changes its form', async () => {
    const [box, { url, seen }] = [sandbox(files), await serveText('{"v":1}')];
    await box.run(`fetch --url ${url}/{k} --column v --resume j in.csv`);
    box.write('in.csv', 'k;note;name\r\n"x";;bob\r\nx;;ann\r\n');
    for (const flags of ['--column v', '--json', '-q'])
      await box.run(`fetch --url ${url}/{k} ${flags} --resume j in.csv`);
    expect(seen).toHaveLength(2);
  });

  test("get a note where the journal can't tell them apart", async () => {
    const [box, { url }] = [sandbox(files), await failingOnce()];
    await box.run(`fetch -j 1 --url ${url}/{k} --resume j in.csv`);
    const { stderr } = await box.run(`fetch --url ${url}/{k} --column v --resume j in.csv`);
    expect(stderr).toContain('in.csv:3 is the same job as an earlier row, and j does not say which');
  });

  test.each(['fetch -d {k} --url URL', 'run -- echo {k}'])('are told from a row that was edited: %s', async (words) => {
    const [box, { url }] = [sandbox({ 'in.csv': 'name,k\nbob,x\ncy,y\n' }), await serveText('{}')];
    const args = words.replace('URL', url).replace(' ', ' -k --json --resume j in.csv ');
    await box.run(args);
    box.write('in.csv', 'name,k,status\nann,x,\nbob,x,\ncy,y,sent\ndee,z,\n');
    const { records, stderr } = await box.run(args);
    expect([records().map(({ outcome }) => outcome), stderr]).toEqual([
      ['ok', 'skipped', 'skipped', 'ok'],
      expect.stringMatching(/in.csv:4 has changed since.*1 edited row not run again/s),
    ]);
  });

  test.each(['POST', 'DELETE'])("a %s that has failed is not taken for an edit of its twin's row", async (method) => {
    const [box, { url }] = [sandbox(files), await failingOnce()];
    const args = `fetch -j 1 -X ${method} --url ${url}/{k} --column v --resume j in.csv`;
    await box.run(args);
    box.write('in.csv', 'name,k\nann,x\n');
    expect((await box.run(args)).stdout).toBe('ann,x,1\n');
  });

  test('each go on from their own page', async () => {
    const { url, seen } = await serve((request, response, count) => {
      const isLast = request.url.endsWith('2');
      if (isLast && count === 1) return response.writeHead(418).end();
      response.writeHead(200, isLast ? {} : { link: '</x?page=2>; rel="next"' }).end(`[{"v":${isLast ? 2 : 1}}]`);
    });
    const box = sandbox(files);
    await box.shell(
      twice(`throttle fetch -j 1 --url ${url}/{k} --paginate --select . --column v --resume j in.csv >> out`),
    );
    expect([box.read('out'), seen.length]).toEqual(['name,k,v\nann,x,1\nbob,x,1\nbob,x,2\nann,x,2\n', 5]);
  });
});

describe('the input', () => {
  const tableOf = async (name, input, placeholder = '{1}') => {
    const { url } = await serveText('{"v":1}');
    const args = ['fetch', '-k', '--url', `${url}/?q=${placeholder}`, '--column', 'v', name];
    return sandbox({ [name]: input }).run(args);
  };

  test('stray quotes in a TSV join no rows', async () => {
    const { stdout, stderr } = await tableOf('in.tsv', 'n\tt\n1\ta\n2\t"Best of\n3\tb\n4\tdisk 5"\n5\t"c\nd"\n', '{n}');
    expect([stdout, stderr]).toEqual([
      'n\tt\tv\n1\ta\t1\n2\t"""Best of"\t1\n3\tb\t1\n4\t"disk 5"""\t1\n5\t"c\nd"\t1\n',
      expect.stringContaining('lines 3 and 5 each have all their cells'),
    ]);
  });

  test('in a CSV they do, with a note', async () => {
    const { stderr } = await tableOf('in.csv', 'n,t\n1,"Best of\n2\n3,disk 5"\n', '{n}');
    expect(stderr).toContain('lines 2 to 4 are read as one row');
  });

  test('a # in a header or a short row is kept, and a comment among the rows gets a note', async () => {
    const { stdout, stderr } = await tableOf(
      'in.csv',
      '# of seats,room,x\n4,a,b\n#1,x\n# the end\n',
      '{room}{of_seats}',
    );
    expect([stdout, stderr]).toEqual([
      '# of seats,room,x,v\n4,a,b,1\n#1,x,,1\n',
      expect.stringContaining('in.csv:4 begins with #'),
    ]);
  });

  test('a line of data that passes for a comment gets a note', async () => {
    expect((await tableOf('in.txt', '# colours\n#ff0000\nred\n', '{}')).stderr).toContain('in.txt:2 begins with #');
  });

  test('a header with no rows gives the header', async () => {
    expect(await tableOf('in.csv', 'a,b\n', '{a}')).toMatchObject({ code: 0, stdout: 'a,b,v\n' });
  });
});

describe('the table', () => {
  test('has signs, letters and the order of keys as they came', async () => {
    const body = Buffer.from('{"votes":{"+1":9},"bytes":{"C++":900},"p":"5 \xa4","o":{"a":0,"2":0,"1":0}}', 'latin1');
    const { url } = await serveText(body, { 'content-type': 'application/json; charset=iso-8859-15' });
    const { lines } = await sandbox().run(`fetch --column d=votes.-1 --column c=bytes.C --column p --column o ${url}`);
    expect(lines()[1]).toBe(`${url},,,5 €,"{""a"":0,""2"":0,""1"":0}"`);
  });

  test('takes the rows of a second run under the header that its file has', async () => {
    const { url } = await serve((request, response, count) =>
      response.writeHead(request.url === '/2' && count === 1 ? 404 : 200).end('{"v":1}'),
    );
    const box = sandbox({ 'in.jsonl': '{"n":1,"a":"x"}\n{"b":"y","n":2}\n' });
    const command = `throttle fetch --url ${url}/{n} --column v --failed f`;
    const { stderr } = await box.shell(`${command} in.jsonl >> out.csv; ${command} f >> out.csv`);
    expect([box.read('out.csv'), stderr]).toEqual(['n,a,v\n1,x,1\n2,,1\n', expect.stringContaining('leaves out "b"')]);
  });

  test.each([
    ['--column v', '2,12', 'input,v\n1,1234\n2,1234\n'],
    ['--select v', '12', '1234\n1234\n'],
  ])('%s: a last line that was cut is taken away, and one that is done is not', async (flag, half, whole) => {
    const { url } = await serveText('{"v":1234}');
    const box = sandbox({ one: '1\n', both: '1\n2\n' });
    const command = `throttle fetch --url ${url}/{} ${flag} --resume j`;
    await box.shell(`${command} one >> out; printf ${half} >> out; ${command} both >> out`);
    expect(box.read('out')).toBe(whole);
    box.write('out', whole.trimEnd());
    await box.shell(`${command} both >> out`);
    expect(box.read('out')).toBe(whole);
  });

  test('that was edited by hand loses no row, and keeps a header that was saved with quotes', async () => {
    const { url } = await serveText('{"v":1}');
    const box = sandbox({ 'in.csv': '# k\na\nb\n', 'more.csv': '# k\nc\n' });
    const command = `throttle fetch -k --url ${url}/{k} --column v --resume j`;
    await box.shell(`${command} in.csv >> out`);
    box.write('out', '"k","v"\na,put right\nb,put right');
    await box.shell(`${command} in.csv more.csv >> out`);
    expect(box.read('out')).toBe('"k","v"\na,put right\nb,put right\nc,1\n');
  });

  test('is not given a body that is too long to parse', async () => {
    const { url } = await serve((_, response) => response.writeHead(200, { 'content-length': 700 << 20 }).write('['));
    expect(await sandbox().run(`fetch --select . ${url}`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is over 128 MiB'),
    });
  });

  test('has every item of a large body, also in a record', async () => {
    const items = Array.from({ length: 60_000 }, (_, id) => ({ id, name: `item number ${id}` }));
    const { url } = await serveText(JSON.stringify({ data: items }));
    const table = await sandbox().run(`fetch --select data --column id ${url}`);
    const [{ value }] = (await sandbox().run(`fetch --json --select data ${url}`)).records();
    expect([table.lines().length, table.lines().at(-1), JSON.stringify(value) === JSON.stringify(items)]).toEqual([
      60_001,
      `${url},59999`,
      true,
    ]);
  });
});

describe('POSTs', () => {
  const ids = lines(100, String);
  const post = (url, flags) => `fetch -j 2 -d {line} --url ${url}/{} --resume j ${flags}`;

  test.each([
    ['--select di', 1],
    ['--column di', 2],
  ])('stop early under %s, which fits no answer', async (flags, exitCode) => {
    const { url, seen } = await serve((_, response) => response.writeHead(201).end('{"id":1}'));
    const { code, stderr } = await sandbox().run(post(url, flags), ids);
    expect([code, seen.length < 10, stderr]).toEqual([
      exitCode,
      true,
      expect.stringContaining('POSTs so far took effect'),
    ]);
  });

  test('that failed only by their PATH say so, and so does the run that sends them again', async () => {
    const { url } = await serve((request, response) =>
      response.writeHead(request.url === '/1' ? 422 : 201).end('{"id":1}'),
    );
    const box = sandbox();
    const runs = [await box.run(post(url, '--select di'), '1\n2\n'), await box.run(post(url, '--select id'), '1\n2\n')];
    expect(runs.map(({ stderr }) => stderr)).toEqual([
      expect.stringContaining('(the POST took effect: HTTP 201)'),
      expect.stringMatching(/stdin:2 is sent again.*1 request may have been sent before/s),
    ]);
  });

  test('go on where some column fits, and a 204 gives empty cells', async () => {
    const { url } = await serve((request, response) =>
      request.url.length > 2 ? response.end('{"id":1}') : response.writeHead(204).end(),
    );
    const { code, lines } = await sandbox().run(post(url, '-k --column id --column error'), ids);
    expect([code, lines().length, lines()[1], lines()[100]]).toEqual([0, 101, '1,,', '100,1,']);
  });

  test('that a kill cut off are named by the next run', async () => {
    const { url, seen } = await serve((request, response, count) => {
      if (request.url === '/1' || count > 1 || seen.length > 3) response.end('ok');
    });
    const box = sandbox({ ids: lines(5, String) });
    const first = box.start(post(url, 'ids'));
    await eventually(() => seen.length === 3);
    first.child.kill('SIGKILL');
    await first.ended;
    expect(await box.run(post(url, 'ids'))).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('2 requests may have been sent before'),
    });
  });
});
