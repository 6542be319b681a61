import { describe, expect, test } from 'vitest';
import { describeTask } from '../../src/job/job.js';
import { entriesOf } from '../support/entries.js';

async function jobs(content, options) {
  return (await entriesOf(content, options)).map(({ job, error, record }) =>
    job ? describeTask(job.task) : `${record.line}: ${error}`,
  );
}

const utf16 = (text) => Buffer.from(text, 'utf16le');
const SAVED = {
  clean: (text) => text,
  'a BOM': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'no final newline': (text) => text.trimEnd(),
  'UTF-16': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16 with no mark': utf16,
  'UTF-16 big-endian': (text) => utf16(`\ufeff${text}`).swap16(),
  'Windows-1252': (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1'),
};

describe.each(Object.entries(SAVED))('saved with %s', (_, save) => {
  test.each([16_384, 7])('lines, in chunks of %d', async (chunkBytes) => {
    expect(await jobs(save('# list\n  echo café € \n\nDELETE https://a.test/x y\n'), { chunkBytes })).toEqual([
      'echo café €',
      'DELETE https://a.test/x%20y',
    ]);
  });

  test('a table', async () => {
    const entries = await entriesOf(save('id,note\n007,"café, €\nand ""more"""\n12345678901234567890,b\n'), {
      name: 'a.csv',
      command: ['x', '{id}', '{note}'],
    });
    expect(entries.map(({ job }) => job.task.command)).toEqual([
      ['x', '007', 'café, €\nand "more"'],
      ['x', '12345678901234567890', 'b'],
    ]);
  });
});

test.each([
  ['semicolons', 'User ID;name\n7;a,b\n'],
  ['tabs', 'user_id\tname\n7\ta,b\n'],
  ['a sep= line', 'sep=|\nuserId|name\n7|a,b\n'],
  ['a title', 'Export of users\n\nUSER ID,Name\n7,"a,b"\n'],
  ['a padded title and empty rows', 'Export,,\n,,\nuser id,name,\n,,\n7,"a,b",\n\n'],
  ['stray spaces', ' user id , name \n 7 , "a,b" \n'],
  ['a repeated header', 'user id,name\nuser id,name\n7,"a,b"\n'],
])('a table with %s', async (_, text) => {
  expect(await jobs(text, { name: 'a.csv', command: ['x', '{user id}', '{name}'] })).toEqual(['x 7 a,b']);
});

test.each([
  ['JSON Lines', '{"id":12345678901234567890,"a":{"b":1.50}}\n'],
  ['an array', '[{"id":12345678901234567890,"a":{"b":1.50}}]'],
  ['an indented array', '[\n  {\n    "id": 12345678901234567890,\n    "a": { "b": 1.50 }\n  }\n]\n'],
  ["jq's objects", '{\n  "id": 12345678901234567890,\n  "a": {\n    "b": 1.50\n  }\n}\n'],
])('%s keep their digits, whatever the file is called', async (_, text) => {
  for (const name of ['a.jsonl', 'a.json', 'stdin'])
    expect(await jobs(text, { name, command: ['x', '{id}', '{a.b}'] })).toEqual(['x 12345678901234567890 1.50']);
});

test('what is for the shell stays for the shell', async () => {
  const commands = ['[ -f x ] && echo y', '{ a; b; }', '{ "$EDITOR" x; }', 'head https://a.test'];
  expect(await jobs(commands.join('\n'))).toEqual(commands);
});

test('a table with a url or command column needs no template', async () => {
  expect(await jobs('URL,method,command\nhttps://a.test/,put,\n,,make x\n', { name: 'a.csv' })).toEqual([
    'PUT https://a.test/',
    'make x',
  ]);
  expect(await jobs('https://a.test/?a=1,2\nhttps://b.test/\n', { name: 'a.csv' })).toEqual([
    'GET https://a.test/?a=1,2',
    'GET https://b.test/',
  ]);
});

test('a bad row fails alone', async () => {
  expect(
    await jobs('a,b\n1,"open\n2,5" disk\n3,x,y\n4\n#5,ok\n', { name: 'a.csv', command: ['x', '{a}', '{b}'] }),
  ).toEqual([
    expect.stringContaining('2: a quoted cell is not closed'),
    `x 2 '5" disk'`,
    expect.stringContaining('4: it has 3 cells'),
    expect.stringContaining('5: the row has no cell for {b}'),
    "x '#5' ok",
  ]);
});

test('a bad line fails alone, and names its cause', async () => {
  const text = [
    '{"url": "https://a.test",}',
    '{"id": 1}',
    '{"url": "ftp://a.test"}',
    '{"url": "https://a.test", "headers": {"a": "x\\ny: z"}}',
    'x'.repeat(17 << 20),
    'true',
  ].join('\n');
  expect(await jobs(text)).toEqual(
    [
      /^1: .*not valid JSON/,
      /^2: .*no "url" or "command"/,
      /^3: ftp:/,
      /^4: .*line break/,
      /^5: .*over 16 MiB/,
      /^true$/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('an array that is cut short says so', async () => {
  expect(await jobs('["a", "b", 12', { name: 'a.json', command: ['x'] })).toEqual([
    'x a',
    'x b',
    expect.stringContaining('cut short'),
  ]);
});

test('in fetch, nothing is a command, and a bare host means https', async () => {
  const text =
    'example.com/ä b\nrm -rf x\n{"command":"x"}\n{"url":"https://a.test","fallback":{"command":"x"}}\n{"url":"https://a.test","fallback":"touch x"}\n';
  expect(await jobs(text, { runsCommands: false })).toEqual([
    'GET https://example.com/%C3%A4%20b',
    ...[/not a URL/, /runs none/, /fallback: .*runs none/, /fallback: .*not a URL/].map((pattern) =>
      expect.stringMatching(pattern),
    ),
  ]);
});

test.each([
  ['a workbook', Buffer.from('504b030414000600', 'hex'), 'add --format xlsx'],
  ['a program', Buffer.from('7f454c460201010000000000000000000300', 'hex'), 'binary file'],
  ['NUL-separated names', 'one\0two\0', 'add -0'],
])('%s is refused', async (_, content, message) => {
  await expect(jobs(content)).rejects.toThrow(message);
});

test('a misspelt or ambiguous column is an error that lists the columns', async () => {
  await expect(jobs('login,name\na,b\n', { name: 'a.csv', command: ['x', '{logn}'] })).rejects.toThrow(
    'The columns are: login, name. Did you mean "login"?',
  );
  await expect(jobs('User ID,user_id\na,b\n', { name: 'a.csv', command: ['x', '{userid}'] })).rejects.toThrow(
    'could be "User ID" or "user_id"',
  );
});

test('with columns by number, it says whether the first row is run', async () => {
  const notes = [];
  const options = { name: 'a.csv', command: ['x', '{2}'], onNote: (note) => notes.push(note) };
  expect([await jobs('id,name\n1,a\n', options), await jobs('1,a\n2,b\n', options)]).toEqual([['x a'], ['x a', 'x b']]);
  expect(notes).toEqual([expect.stringContaining('taken as the header'), expect.stringContaining('run too')]);
});

test('shards part the input with no overlap, and keep the numbers', async () => {
  const seqs = async (part) =>
    (await entriesOf('a\nb\n\nc\nd\ne\n', { shard: { part, parts: 2 } })).map(({ seq }) => seq);
  expect([await seqs(1), await seqs(2)]).toEqual([
    [1, 3, 5],
    [2, 4],
  ]);
});

test('a data row that holds the wanted name is not taken for the header', async () => {
  await expect(
    jobs('user,contact\nann,phone\nbob,email\ncy,post\n', { name: 'a.csv', command: ['x', '{email}'] }),
  ).rejects.toThrow('The columns are: user, contact.');
  await expect(jobs('name,kind\nls,command\nfoo,reboot\n', { name: 'a.csv' })).rejects.toThrow(
    'no column "url" or "command"',
  );
});

async function notesOn(text, placeholder, chunkBytes) {
  const notes = [];
  await entriesOf(text, { name: 'a.csv', command: ['x', placeholder], chunkBytes, onNote: (note) => notes.push(note) });
  return notes;
}

test.each([
  ['Filter:,id\nid,name\n1,a\n', 2],
  ['Filter:,id\nDate:,2024-01-01\n\nid,name\n1,a\n', 4],
  ['Filter:,id,\nid,2023,2024\n1,5,6\n', 2],
  ['Filter:,id\nid;name\n1;a\n', 2],
  ['ID\nid,name\n1,a\n', 2],
])('a second row that could be the header gets a warning: %j', async (text, line) => {
  const warning = expect.stringMatching(`line 1 is taken as the header .* but line ${line} could be`);
  for (const chunkBytes of [16_384, 3]) expect(await notesOn(text, '{id}', chunkBytes)).toEqual([warning]);
});

test.each([
  ['id,name\n1,a\nid,name\n2,b\n', '{id}'],
  ['Export\n\nid,name\nann,b\n', '{id}'],
  ['email,channel\nann@example.com,email\n', '{email}'],
  ['id,sort\n1,id\n', '{id}'],
  ['id,fields\nann,"id,name"\n', '{id}'],
])('an ordinary table gets no warning: %j', async (text, placeholder) => {
  expect(await notesOn(text, placeholder)).toEqual([]);
});

test('a column may have signs in its name', async () => {
  expect(
    await jobs('Cost/Unit ($),Qty #\n4,2\n', { name: 'a.csv', command: ['x', '{Cost/Unit ($)}', '{Qty #}'] }),
  ).toEqual(['x 4 2']);
});

test("a JSON job's keys may be in any case, and -X makes a body of a body column", async () => {
  const [json] = await entriesOf('{"URL": "https://a.test", "Method": "PUT", "Body": "b"}');
  const [row] = await entriesOf('url,body\nhttps://a.test,b\n', { name: 'a.csv', method: 'PUT' });
  for (const { job } of [json, row]) expect([job.task.method, String(job.task.body)]).toEqual(['PUT', 'b']);
});

test('a note after a URL is dropped, and a tab or an e-mail address fails the line', async () => {
  expect(await jobs('https://a.test/a # note\nhttps://a.test/a\ttitle\nme@a.test\n', { runsCommands: false })).toEqual([
    'GET https://a.test/a',
    expect.stringContaining('has a tab'),
    expect.stringContaining('not a URL'),
  ]);
});

test('a stray byte garbles nothing else', async () => {
  expect(await jobs(Buffer.concat([Buffer.from('echo Zürich caf'), Buffer.from([0xe9])]))).toEqual([
    'echo Zürich café',
  ]);
});

test('for a plain list of URLs, the braces of GraphQL are text', async () => {
  const data = '{"query":"{viewer{login}}"}';
  expect(String((await entriesOf('https://a.test', { data }))[0].job.task.body)).toBe(data);
});
