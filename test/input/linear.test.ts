// Nothing here is timed. At these sizes a reader that is not linear takes many minutes, and the test's timeout ends it.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findRule } from '../../src/engine/rules.js';
import { RowAssembler } from '../../src/input/csv-rows.js';
import { httpTask } from '../../src/job/http-task.js';
import { NO_FIELDS } from '../../src/job/job.js';
import { redact } from '../../src/support/secrets.js';
import { inert } from '../../src/support/text.js';
import { entriesOf } from '../support/entries.js';

const SIGNS = [
  ...';}{[]"\\,: \t\r@.=?&-0a/\'#',
  '\xe9',
  '--token ',
  'key=',
  '://',
  '::',
  '=%253D',
  '<token>',
  '</',
  'a[',
];
const FRAMES = [
  ['a.txt', '', ''],
  ['a.txt', '{"url": "http://a.test/", "a": "', '"}'],
  ['a.txt', 'http://a.test/', 'x'],
  ['a.json', '[', 'x'],
  ['a.csv', '', 'x'],
  ['a.csv', 'url,b\nhttp://a.test/,"', '"'],
];

async function read(name, text) {
  try {
    return await entriesOf(text, { name, runsCommands: false });
  } catch (error) {
    expect(error.name).toBe('UsageError');
    return [];
  }
}

test('one JSON line whose string has many ;}', async () => {
  const [{ job }] = await entriesOf(JSON.stringify({ command: ';}'.repeat(2_000_000) }));
  expect(job.task.command).toHaveLength(4_000_000);
});

test('property: a megabyte of any short pattern is read, hidden and shown, and stops no run', {
  timeout: 300_000,
}, async () => {
  const pattern = fc.array(fc.constantFrom(...SIGNS), { minLength: 1, maxLength: 3 }).map((signs) => signs.join(''));
  await fc.assert(
    fc.asyncProperty(pattern, fc.constantFrom(...FRAMES), async (unit, [name, before, after]) => {
      // Commas and line ends make many records, of which fewer show as much.
      const text =
        before +
        unit.repeat((/[,\r[\]{}]/.test(unit) && !after.endsWith('}') ? 50_000 : 1_000_000) / unit.length) +
        after;
      for (const entry of await read(name, text))
        if (!entry.job && !entry.error) throw new Error('no job and no error');
      expect(inert(redact(text))).not.toMatch(/[\r\t]/);
    }),
    { numRuns: Number(process.env.RUNS ?? 40) },
  );
});

test.each(['1,"never closed\n', 'a","b\n'.repeat(100_000)])(
  'a stray quote spoils its own row, and few are held: %#',
  (start) => {
    const assembler = new RowAssembler(',');
    const lines = `${start}${'2,fine\n'.repeat(100_000)}`.trim().split('\n');
    let [given, mostHeld, faults] = [0, 0, 0];
    for (const [index, text] of lines.entries()) {
      const rows = assembler.push([{ text, number: index + 1 }], index === lines.length - 1);
      given += rows.length;
      faults += rows.filter(({ fault }) => fault).length;
      mostHeld = Math.max(mostHeld, index + 1 - given);
    }
    expect([given, faults, mostHeld < 20_000]).toEqual([lines.length, lines.length - 100_000, true]);
  },
);

test('JSON that is nested too deeply fails alone', async () => {
  const deep = `{"url": "http://a.test/", "json": ${'['.repeat(100_000)}${']'.repeat(100_000)}}`;
  expect((await entriesOf(`${deep}\ntrue\n`)).map(({ job }) => job !== undefined)).toEqual([false, true]);
});

const matches = (glob, command) =>
  findRule([{ match: { command: [glob] } }], { kind: 'command', command }, NO_FIELDS) !== undefined;

test('a glob of many stars does not backtrack', () => {
  expect(matches(`${'*a'.repeat(30)}b`, 'a'.repeat(1_000_000))).toBe(false);
});

test('property: a glob matches what its regular expression does', () => {
  const text = (signs) => fc.string({ unit: fc.constantFrom(...signs), maxLength: 8 });
  fc.assert(
    fc.property(text('ab*?'), text('ab*'), (glob, command) => {
      expect(matches(glob, command)).toBe(
        new RegExp(`^${glob.replaceAll('?', '.').replaceAll('*', '.*')}$`).test(command),
      );
    }),
    { numRuns: 2000 },
  );
});

const chunkBytes = fc.integer({ min: 1, max: 64 });

test('property: a table reads back cell for cell, however it is cut up', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'a,;"\n é') }).map((text) => `x${text}x`);
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell), { minLength: 1 }), chunkBytes, async (rows, size) => {
      const text = `a,b\n${rows.map((row) => `${row.map((each) => `"${each.replaceAll('"', '""')}"`)}\n`).join('')}`;
      const entries = await entriesOf(text, { name: 'a.csv', chunkBytes: size, command: ['echo', '{a}', '{b}'] });
      expect(entries.map(({ job }) => job.task.command.slice(1))).toEqual(rows);
    }),
  );
});

test('property: JSON reads back value for value, as lines, as an array and indented', async () => {
  const forms = [
    (jobs) => jobs.map((job) => JSON.stringify(job)).join('\n'),
    (jobs) => JSON.stringify(jobs),
    (jobs) => JSON.stringify(jobs, null, 2),
  ];
  const words = fc.array(fc.string({ unit: fc.constantFrom(...'a]}[{,"\\\n;é😀') }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(words, fc.constantFrom(...forms), chunkBytes, async (texts, form, size) => {
      const entries = await entriesOf(form(texts.map((text) => ({ command: ['echo', text] }))), {
        name: 'a.json',
        chunkBytes: size,
      });
      expect(entries.map(({ job }) => job.task.command[1])).toEqual(texts);
    }),
  );
});

test('property: a URL that is not parsed comes out as the parser would have it', () => {
  const piece = fc.constantFrom(...'/ / / . .. %2e %41 a B 1 ? # @ : \\ \' " ~ é = & .x :80 ;'.split(' '), ' ');
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 6 }), (pieces) => {
      const address = `http://a.test${pieces.join('')}`;
      fc.pre(URL.canParse(address) && !new URL(address).username && !new URL(address).password);
      httpTask('GET', 'http://a.test/');
      const { href, origin } = new URL(address);
      expect(httpTask('GET', address)).toMatchObject({ url: href.replace(/#.*/s, ''), origin });
    }),
    { numRuns: 3000 },
  );
});
