import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { eventually, ROOT, sandbox, serve } from '../support/cli.js';
import { rowsOf, workbookOf } from '../support/workbook.js';

const rows = rowsOf(['Export'], [], ['id', 'note'], ['1', 'a'], [], ['2', 'b, "c"\nd'], ['3']);
const book = workbookOf({ sheets: { Cover: rowsOf(['id'], ['9']), Jobs: rows }, hidden: ['Jobs'] });

test('the --failed file runs with the same flags, and --resume skips what is done', async () => {
  const { url, seen } = await serve((request, response, count) =>
    response.writeHead(request.url === '/2' && count === 1 ? 404 : 200).end('{"n":5}'),
  );
  const box = sandbox({ 'book.bin': book });
  const fetch = `fetch --format xlsx --sheet jobs -k --url ${url}/{id} --column n --resume journal --failed failed.csv`;
  expect(await box.run(`${fetch} book.bin`)).toMatchObject({
    code: 1,
    stdout: 'id,note,n\n1,a,5\n3,,5\n',
    stderr: expect.stringContaining('book.bin:6'),
  });
  expect(await box.run(`${fetch} failed.csv`)).toMatchObject({ code: 0, stdout: '2,"b, ""c""\nd",5\n' });
  expect([(await box.run(`${fetch} book.bin`)).code, seen.length]).toEqual([0, 4]);
});

test('--shard and --json from a pipe, and --dry-run', async () => {
  const box = sandbox({ 'book.xlsx': book });
  const { records } = await box.run('run --format xlsx --sheet Jobs --shard 1/2 -k --json -- echo {id}', book);
  expect(records().map(({ stdout }) => stdout)).toEqual(['1\n', '3\n']);
  expect(await box.run('run --dry-run book.xlsx -- echo {id}')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('echo 9'),
  });
});

test.each([
  ['--sheet Job book.xlsx', 'The sheets are: "Cover", "Jobs" (hidden). Did you mean "Jobs"?'],
  ['--failed book.xlsx book.xlsx', 'would replace a workbook with text'],
  ['--failed new.xlsx book.xlsx', 'Name it like failed.csv'],
  ['book.xlsx late.xlsx', 'late.xlsx: the workbook is damaged'],
])('%s exits 2 before anything runs', async (args, message) => {
  const late = workbookOf({ sheets: { One: `${rowsOf(['id'], ...Array(2000).fill(['1']))}<row>` } });
  const box = sandbox({ 'book.xlsx': book, 'late.xlsx': late });
  expect(await box.run(`run ${args} -- touch ran {id}`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
  expect([box.has('ran'), readFileSync(box.path('book.xlsx'))]).toEqual([false, book]);
});

test('the copy of a sheet has no name under TMPDIR, so a killed run leaves none', async () => {
  const box = sandbox({ 'book.xlsx': book });
  const script = 'mkdir own; TMPDIR=$PWD/own throttle run book.xlsx -- find own -type f -size +0 -o -name id-{id}';
  expect(await box.shell(script)).toMatchObject({ code: 0, stdout: '', stderr: expect.stringContaining('1 ok') });
});

test.each(['-', 'book.xlsx -'])('Ctrl-C while reading %s leaves nothing under TMPDIR', async (inputs) => {
  const box = sandbox({ 'book.xlsx': book });
  const { child, ended } = box.start(`run --format xlsx ${inputs} -- echo {id}`);
  // This is more than a pipe holds, so the write ends only once the run is reading it.
  await new Promise((resolve) => child.stdin.write(Buffer.alloc(4 << 20), resolve));
  child.kill('SIGINT');
  expect([(await ended).signal, readdirSync(box.path('tmp'))]).toEqual(['SIGINT', []]);
});

test('only a run that reads a workbook loads its libraries', async () => {
  const probe = "process.on('exit', () => console.error(Object.keys(require.cache).join()))";
  const box = sandbox({ 'probe.cjs': probe, 'book.xlsx': book, 'a.csv': 'id\n1\n' });
  const loads = async (file) => {
    const { stderr } = await box.run(`run --dry-run ${file} -- echo {id}`, '', {
      env: { NODE_OPTIONS: '-r ./probe.cjs' },
    });
    return /node_modules\/(yauzl|saxes|numfmt)/.test(stderr);
  };
  expect([await loads('a.csv'), await loads('book.xlsx')]).toEqual([false, true]);
});

test('the recipe in the docs runs against the tiny API', async () => {
  const [, recipe, printed] = /## Workbooks.*?```sh\n.*?(throttle .*?)```\s+```csv\n(.*?)```/s.exec(
    readFileSync(`${ROOT}docs/jobs.md`, 'utf8'),
  );
  const box = sandbox();
  const api = box.launch(process.execPath, [`${ROOT}examples/api.mjs`, '0']);
  await eventually(() => api.stderr !== '');
  const script = recipe
    .replace('examples/', `${ROOT}examples/`)
    .replace('http://127.0.0.1:3000', api.stderr.split(' ')[0]);
  expect(await box.shell(script)).toMatchObject({ code: 0, stdout: printed });
});
