import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, lines, ROOT, sandbox, serve } from '../support/cli.js';

const json = (response, body, status = 200, headers = {}) =>
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
const words = (text) => text.split(' ');

describe('--expect', () => {
  test("only a model's bad answers are asked for again, and the fields land in columns", async () => {
    const answers = {
      '/1': ['{"label":"spam","why":"a"}'],
      '/2': ['{"label":"sp', '```json\n{"label":"ham","why":"b"}\n```'],
      '/3': ['{"label":"eggs"}', 'I think it is spam', '{"label":"Spam","why":"c"}'],
    };
    const { url, seen } = await serve((request, response, count) =>
      json(response, { choices: [{ message: { content: answers[request.url][count - 1] } }] }),
    );
    const content = 'choices.0.message.content';
    const { code, stdout } = await sandbox().run(
      `fetch -k --url ${url}/{} -d {"q":"{line}"} --retries 2 --retry-delay 1ms --expect ${content}.label=spam,ham --column label=${content}.label --column why=${content}.why --column tries=job:attempts`,
      '1\n2\n3\n',
    );
    expect([code, stdout, seen.length]).toEqual([0, 'input,label,why,tries\n1,spam,a,1\n2,ham,b,2\n3,Spam,c,3\n', 6]);
  });

  test('a bad answer is not printed or journalled, the error says what was found, and no rate is advised', async () => {
    const { url, seen } = await serve((request, response) => json(response, { ok: request.url === '/good' }));
    const box = sandbox({ urls: `${url}/good\n${url}/bad\n` });
    const run = () => box.run('fetch --expect ok --retry-delay 1ms --resume j --failed left urls');
    const { code, stdout, stderr } = await run();
    expect([code, stdout, seen.length, box.read('left')]).toEqual([1, '{"ok":true}\n', 5, `${url}/bad\n`]);
    expect(stderr).toContain('expected ok, but found false');
    expect(stderr).not.toMatch(/--rate|is down/);
    expect([(await run()).stdout, seen.length]).toEqual(['', 9]);
  });

  test('a POST is sent once unless --retries is given', async () => {
    const { url, seen } = await serve((_, response) => json(response, { ok: false }));
    const { code, stderr } = await sandbox().run(`fetch -d a=1 --expect ok ${url}`);
    expect([code, seen.length]).toEqual([1, 1]);
    expect(stderr).toMatch(/the POST took effect.*give --retries/);
  });

  test.each(['--expect okk --retries 1', '--column okk --column job:status'])(
    'POSTs stop early under the misspelt %s',
    async (flags) => {
      const { url, seen } = await serve((_, response) => json(response, { ok: true }));
      const { code, stderr } = await sandbox().run(`fetch -j 1 --url ${url}/{} -d a=1 ${flags}`, lines(40, String));
      expect([code > 0, new Set(seen.map(({ url }) => url)).size]).toEqual([true, 5]);
      expect(stderr).toContain('finds nothing in the first answers');
    },
  );

  test("a command's rejected output is not printed, and a fallback need not have a status", async () => {
    const { url } = await serve((_, response) => json(response, {}, 202));
    const box = sandbox();
    expect(await box.run('run --expect a=1', 'echo {}\n')).toMatchObject({ code: 1, stdout: '' });
    const args = [...words(`fetch --retries 0 --expect job:status=200 ${url} --fallback`), 'echo none'];
    expect(await box.run(args)).toMatchObject({ code: 0, stdout: 'none\n' });
  });

  test('a download is asked for afresh, and only the good one is saved', async () => {
    const { url, seen } = await serve((_, response, count) =>
      json(response, { ok: count > 1, pad: 'x'.repeat(2 << 20) }, 200, { etag: '"same"', 'accept-ranges': 'bytes' }),
    );
    const box = sandbox();
    const { code } = await box.run(`fetch --expect ok --retry-delay 1ms --resume j -o out ${url}`);
    expect([code, JSON.parse(box.read('out')).ok]).toEqual([0, true]);
    expect(seen.map(({ headers }) => headers.range)).toEqual([undefined, undefined]);
  });

  test('it judges the output of -o /dev/null, of commands and of fallbacks', async () => {
    const { url } = await serve((_, response) => json(response, { pad: 'x'.repeat(200_000), ok: true }));
    const box = sandbox();
    expect((await box.run(`fetch --expect ok -o /dev/null ${url}`)).code).toBe(0);
    const run = (fallback) => box.run([...words('run --expect ok --fallback'), fallback], 'echo {}\n');
    expect(await run('echo \'{"ok":1}\'')).toMatchObject({ code: 0, stdout: '{"ok":1}\n' });
    expect((await run('echo []')).code).toBe(1);
  });

  test('each page is judged, and a bad one is asked for again', async () => {
    const { url, seen } = await serve((request, response, count) =>
      request.url === '/'
        ? json(response, { ok: true, data: [1] }, 200, { link: `<${url}/2>; rel="next"` })
        : json(response, { ok: count > 1, data: [2] }),
    );
    const { code, stdout } = await sandbox().run(`fetch --paginate --select data --expect ok --retry-delay 1ms ${url}`);
    expect([code, stdout, seen.length]).toEqual([0, '1\n2\n', 3]);
  });

  test.each(['--expect a==b', '--accept ok'])('%s is refused before anything is sent', async (flag) => {
    const { url, seen } = await serve();
    const { code, stderr } = await sandbox().run(`fetch ${flag} ${url}`);
    expect([code, seen.length, stderr.includes(words(flag)[0])]).toEqual([2, 0, true]);
  });
});

describe('--accept', () => {
  test("keeps the row with empty cells, even if the error's body has the same keys", async () => {
    const { url, seen } = await serve((request, response) =>
      request.url === '/1' ? json(response, { ok: true, name: 'Ann' }) : json(response, { name: 'NotFound' }, 404),
    );
    const { code, stdout } = await sandbox().run(
      `fetch -k --url ${url}/{} --accept 404 --expect ok --column name --column code=job:status --column top=$.name`,
      '1\n2\n',
    );
    expect([code, stdout, seen.length]).toEqual([0, 'input,name,code,top\n1,Ann,200,Ann\n2,,404,NotFound\n', 2]);
  });

  test('accepted 500s are not retried and are no outage, and an accepted redirect is not followed', async () => {
    const { url, seen } = await serve((request, response) =>
      response.writeHead(request.url === '/0' ? 301 : 500, { location: '/elsewhere' }).end(),
    );
    const input = Array.from({ length: 60 }, (_, index) => index).join('\n');
    const { code, records } = await sandbox().run(`fetch -k --json --url ${url}/{} --accept 301,5xx`, input);
    expect([code, seen.length]).toEqual([0, 60]);
    expect(records().slice(0, 2)).toMatchObject([301, 500].map((status) => ({ outcome: 'ok', status })));
  });

  test.each([
    ['4xx', 200],
    ['429', 429],
  ])('under --accept %s, a request that is first refused ends with %d', async (list, status) => {
    const { url } = await serve((_, response, count) => response.writeHead(count > 1 ? 200 : 429).end());
    const { records } = await sandbox().run(`fetch --json --retry-delay 1ms --accept ${list} ${url}`);
    expect(records()).toMatchObject([{ outcome: 'ok', status }]);
  });

  test('may be repeated, and a range leaves a 503 and what --retry-on names to be retried', async () => {
    const { url } = await serve((request, response, count) =>
      response.writeHead(count > 1 ? 200 : +request.url.slice(1)).end(),
    );
    const { records } = await sandbox({ '.throttlerc.json': { accept: [404, '5xx'], retryOn: '502,503' } }).run(
      `fetch -k --json --retry-delay 1ms --url ${url}/{}`,
      '404\n500\n502\n503\n',
    );
    expect(records().map(({ status }) => status)).toEqual([404, 500, 200, 200]);
  });

  test('does not empty the file of an earlier run', async () => {
    const { url } = await serve((_, response) => json(response, {}, 404));
    const box = sandbox({ kept: 'good' });
    expect([(await box.run(`fetch --accept 404 --select name -o kept ${url}`)).code, box.read('kept')]).toEqual([
      0,
      'good',
    ]);
  });

  test('an expired token is still renewed, and a denial of the job itself is a result', async () => {
    const { url } = await serve(({ url, headers }, response) =>
      response.writeHead(url === '/denied' || headers.authorization === 'Bearer t1' ? 401 : 200).end(),
    );
    const { code, records } = await sandbox().run(
      [...words('fetch -j 1 -k --json --accept 401 --auth-command'), 'echo >> n; echo t$(($(wc -l < n)))'],
      `${url}/a\n${url}/denied\n${url}/b\n`,
    );
    expect([code, records().map(({ status }) => status)]).toEqual([0, [200, 401, 200]]);
  });

  test('a first page can be accepted, but a later one fails its listing', async () => {
    const { url } = await serve((request, response) =>
      request.url === '/list' ? json(response, [1], 200, { link: `<${url}/2>; rel="next"` }) : json(response, {}, 410),
    );
    const codeOf = async (path) => (await sandbox().run(`fetch --paginate --accept 410 ${url}${path}`)).code;
    expect([await codeOf('/gone'), await codeOf('/list')]).toEqual([0, 1]);
  });

  test("a command's exit code is accepted, and its output is still picked from", async () => {
    const { code, stdout } = await sandbox().run(
      'run -k --accept 1 --column n --column code=job:exitCode',
      'echo \'{"n":3}\'; exit 1\nexit 1\nexit 2\n',
    );
    expect([code, stdout.split('\n').map((line) => line.replace(/.*exit 1"?/, ''))]).toEqual([
      1,
      ['input,n,code', ',3,1', ',,1', ''],
    ]);
  });
});

test('* selects from every item on every page, and $ reaches the top of the response', async () => {
  const { url } = await serve((request, response) => {
    const data = request.url.includes('starting_after=o2')
      ? [{ id: 'o3', items: [{ id: 'd' }] }]
      : [{ id: 'o1', items: [{ id: 'a' }, { id: 'b' }] }, { id: 'o2' }];
    json(response, { object: 'list', customer: 'Ann', data, has_more: data.length > 1 });
  });
  const { code, stdout } = await sandbox().run(
    `fetch --paginate --url ${url}/{} --select data.*.items --column id --column who=$.customer --column page=job:page`,
    'x\n',
  );
  expect([code, stdout]).toEqual([0, 'input,id,who,page\nx,a,Ann,1\nx,b,Ann,1\nx,d,Ann,2\n']);
});

test('--next takes $, and a later page in which no item has the PATH is empty', async () => {
  const { url } = await serve((request, response) =>
    json(
      response,
      request.url === '/' ? { data: [{ id: 1, a: 'x' }], n: { u: `${url}/2` } } : { data: [{ id: 2 }], n: { u: null } },
    ),
  );
  expect(await sandbox().run(`fetch --next $.n.u --select data.*.a ${url}`)).toMatchObject({ code: 0, stdout: 'x\n' });
});

test('a listing inside a string is not taken for a whole one', async () => {
  const { url } = await serve((_, response) => json(response, { result: '{"data":[1],"has_more":true}' }));
  const { code, stderr } = await sandbox().run(`fetch --paginate --select result.data ${url}`);
  expect([code, stderr]).toEqual([1, expect.stringContaining('inside a string')]);
});

test("the manual's recipes run against the example API", async () => {
  const manual = readFileSync(`${ROOT}docs/failure.md`, 'utf8');
  const recipeOf = (heading) => manual.split(`## ${heading}`)[1].split(/```(?:sh)?\n/)[1];
  const box = sandbox();
  const api = box.launch(process.execPath, [`${ROOT}examples/api.mjs`, '0']);
  await eventually(() => api.stderr !== '');
  const { code, stdout } = await box.shell(`set -e\n${recipeOf('Rejecting')}${recipeOf('Accepting')}`, {
    env: { API: api.stderr.split(' ')[0] },
  });
  expect([code, stdout]).toEqual([
    0,
    'input,label\nWin a prize,spam\nLunch at noon,ham\ninput,followers,code\nann,70,200\nnobody,,404\n',
  ]);
});

test('the summary counts accepted results, also those of a listing and those from the cache', async () => {
  const { url } = await serve((request, response) => json(response, [], request.url === '/1' ? 200 : 404));
  const box = sandbox();
  const summaryOf = async (flags) => (await box.run(`fetch --url ${url}/{} --accept 404 ${flags}`, '1\n2\n2\n')).stderr;
  expect(await summaryOf('--cache c.db')).toMatch(/3 ok in [^;]+; 2 accepted; 1 from the cache/);
  expect(await summaryOf('--paginate')).toMatch(/3 ok in [^;]+; 2 accepted/);
});
