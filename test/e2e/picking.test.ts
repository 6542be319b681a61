import { spawnSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { valueAt } from '../../src/picking/path.js';
import { lines, sandbox, serve } from '../support/cli.js';
import { isInstalled } from '../support/services.js';

const BODY =
  '{"id":12345678901234567890,"price":1.10,"name":"Zoë \\"Z\\"","data":[{"id":1},"two",null],"@odata.count":3,"a":{"b.c":{"d":4}}}';
const serveText = (text, headers = {}) => serve((_, response) => response.writeHead(200, headers).end(text));
/** Answers with the query's `v` as JSON. */
const echo = () =>
  serve((request, response) =>
    response.setHeader('etag', 'e1').end(JSON.stringify({ v: new URL(request.url, 'http://a').searchParams.get('v') })),
  );

test.each([
  ['data.0.id', 1],
  ['data.-2', 'two'],
  ['.data[0].id', 1],
  ['@odata.count', 3],
  ['a.b.c.d', 4],
  ['Data.0.ID', 1],
  ['data.9', undefined],
  ['constructor', undefined],
  ['name.length', undefined],
])('the PATH %s', (path, value) => {
  expect(valueAt(JSON.parse(BODY), path)).toEqual(value);
});

describe('--select', () => {
  test.each([
    ['id', '12345678901234567890\n'],
    ['price', '1.10\n'],
    ['name', 'Zoë "Z"\n'],
    ['data', '{"id":1}\ntwo\nnull\n'],
    ['.', `${BODY}\n`],
  ])('%s', async (path, stdout) => {
    const { url } = await serveText(BODY);
    expect(await sandbox().run(['fetch', '--select', path, url])).toMatchObject({ code: 0, stdout });
  });

  test.each([
    [BODY, 'a.x', 'finds no "a.x": a has: b.c'],
    ['<!DOCTYPE html><p>Sign in', 'data', 'its body is HTML'],
    ['{"data":[1,', 'data', 'its body is not JSON'],
  ])('%s has no %s, and is not asked for again', async (text, path, why) => {
    const { url, seen } = await serveText(text);
    const { code, stdout, stderr } = await sandbox().run(['fetch', '--select', path, url]);
    expect([code, stdout, stderr, seen.length]).toEqual([1, '', expect.stringContaining(why), 1]);
  });

  test("takes a command's output, a large body, and goes to a file", async () => {
    const { url } = await serveText(JSON.stringify({ pad: 'x'.repeat(3 << 20), data: [1, 2] }));
    const box = sandbox();
    await box.run('run --select data -o {#}', `${url}\necho '{"data":"x"}'\n`);
    expect([box.read('1'), box.read('2')]).toEqual(['1\n2\n', 'x\n']);
  });

  test('a record gains its fields, less credentials, and the value', async () => {
    const { url } = await echo();
    const box = sandbox({ 'in.csv': 'n,api_key\n7,sesame-1\n', 'in.jsonl': '{"n":7,"token":"sesame-1"}\n' });
    const { records } = await box.run(`fetch -k --json --select v --url ${url}/?v={n} in.csv in.jsonl`);
    expect(records()).toMatchObject([
      { fields: { n: '7', api_key: '***' }, value: '7', body: '{"v":"7"}' },
      { fields: { n: 7, token: '***' }, value: '7' },
    ]);
  });
});

describe('--column', () => {
  test.each([
    ['in.csv', 'Id;Note\n007;a,b\n', 'Id;Note;v;tag\n007;a,b;007;e1\n'],
    ['in.tsv', 'id\n1\n', 'id\tv\ttag\n1\t1\te1\n'],
    ['in.jsonl', '{"id":1,"x":{"y":2}}\n{"id":2}\n', 'id,x,v,tag\n1,"{""y"":2}",1,e1\n2,,2,e1\n'],
  ])('keeps the columns and the separator of %s', async (name, input, table) => {
    const { url } = await echo();
    expect(
      (
        await sandbox({ [name]: input }).run(
          `fetch -k --column v --column tag=header:ETag --url ${url}/?v={id} ${name}`,
        )
      ).stdout,
    ).toBe(table);
  });

  test('has a row for each selected item, and an empty cell and a note for a PATH that none has', async () => {
    const { url } = await serveText('{"data":[{"id":1},{"id":2}]}');
    const { stdout, stderr } = await sandbox().run(`fetch --select data --column id --column nmae ${url}`);
    expect([stdout, stderr]).toEqual([
      `input,id,nmae\n${url},1,\n${url},2,\n`,
      expect.stringContaining('"nmae": it has: id'),
    ]);
  });

  test('a formula stays text, and a number a number', async () => {
    const { url } = await serveText('["=1+1","-5","-1+2","@a","+3.5e2"]');
    const cells = async (flag) =>
      (await sandbox().run(`fetch --select . --column c=.${flag} ${url}`)).lines().map((line) => line.split(',')[1]);
    expect([await cells(''), await cells(' --no-escape-formulas')]).toEqual([
      ['c', "'=1+1", '-5', "'-1+2", "'@a", '+3.5e2'],
      ['c', '=1+1', '-5', '-1+2', '@a', '+3.5e2'],
    ]);
  });

  test('a resumed table has one header and no torn row, and a failed job has no row', async () => {
    let isMended = false;
    const { url } = await serve((request, response) =>
      response.writeHead(request.url === '/2' && !isMended ? 404 : 200).end('{"v":"a\\nb"}'),
    );
    const box = sandbox({ ids: lines(3, String) });
    const command = `throttle fetch -k --column v --resume j --url ${url}/{} ids >> out.csv`;
    await box.shell(`${command}; printf '2,"a\\n' >> out.csv`);
    isMended = true;
    await box.shell(`${command}; ${command}`);
    expect(box.read('out.csv')).toBe(`input,v\n${[1, 3, 2].map((id) => `${id},"a\nb"\n`).join('')}`);
  });

  test('a whole last row with no line end is kept', async () => {
    const { url } = await serveText('{"v":1}');
    const box = sandbox({ 'out.csv': 'input,v\nmine,whole' });
    await box.shell(`throttle fetch --column v ${url} >> out.csv`);
    expect(box.read('out.csv')).toBe(`input,v\nmine,whole\n${url},1\n`);
  });

  test.skipIf(!isInstalled('python3'))("the table reads back, cell for cell, in Python's csv", async () => {
    const values = ['a,b', 'a;b', '"', 'line\nbreak', 'cr\rcrlf\r\n', ' padded ', '', '报告 🙂', "it's", '007'];
    const { url } = await serve((request, response) =>
      response.end(JSON.stringify({ v: values[request.url.slice(1)] })),
    );
    const input = values.map((_, index) => `${index};"é ""${index}"";\nx"\r\n`).join('');
    const box = sandbox({ 'in.csv': Buffer.from(`\ufeffn;note\r\n${input}`, 'utf16le') });
    await box.shell(`throttle fetch -k --column v --url ${url}/{n} in.csv > out.csv`);
    const script =
      "import csv, json; print(json.dumps(list(csv.reader(open('out.csv', newline='', encoding='utf-8'), delimiter=';'))))";
    expect(JSON.parse(spawnSync('python3', ['-c', script], { cwd: box.folder }).stdout)).toEqual([
      ['n', 'note', 'v'],
      ...values.map((value, index) => [`${index}`, `é "${index}";\nx`, value]),
    ]);
  });
});
