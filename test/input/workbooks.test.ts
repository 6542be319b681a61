import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { UsageError } from '../../src/support/errors.js';
import { entriesOf } from '../support/entries.js';
import { partsOf, rowsOf, workbookOf, zipOf } from '../support/workbook.js';

/** Each job's row number, followed by the values of `names`. */
async function read(content, names = ['a'], options = {}) {
  const command = ['x', ...names.map((name) => `{${name}}`)];
  const entries = await entriesOf(content, { name: 'book.xlsx', command, ...options });
  return entries.map(({ job, error, record }) => [record.line, ...(job?.task.command.slice(1) ?? [error])]);
}

const oneSheet = (rows, spec = {}) => workbookOf({ sheets: { One: rows }, ...spec });
const oneCell = (cell, spec) => oneSheet(`${rowsOf(['a'])}<row>${cell}</row>`, spec);

test.each([
  ['General', '42', '42'],
  ['General', '0.30000000000000004', '0.3'],
  ['General', '1.1000000000000001', '1.1'],
  ['General', '1E-7', '0.0000001'],
  ['General', '12345678901234567890', '12345678901234567890'],
  ['General', '1.23456789012345E+21', '1234567890123450000000'],
  ['General', '1E+300', '1e+300'],
  ['0', '9007199254740993', '9007199254740993'],
  ['00000000000000000000', '9007199254740993', '00009007199254740993'],
  [11, '4006381333931', '4006381333931'],
  ['General" kg"', '4006381333931', '4006381333931'],
  [11, '1234.5', '1.23E+03'],
  ['00000', '501', '00501'],
  ['000\\-00', '1234', '012-34'],
  [10, '0.075', '7.50%'],
  [4, '-1234.5', '-1,234.50'],
  [44, '1234.5', '$1,234.50'],
  ['0 "days"', '3', '3 days'],
  [49, '123456789012', '123456789012'],
  [14, '45351.75', '2024-02-29'],
  [14, '1', '1900-01-01'],
  [14, '-3', '-3'],
  [31, '45351', '2024-02-29'],
  ['[$-F800]dddd\\,\\ mmmm\\ dd\\,\\ yyyy', '45351', '2024-02-29'],
  ['dd/mm/yyyy;@', '45351', '2024-02-29'],
  ['mmm', '45351', '2024-02-29'],
  [22, '45351.5625', '2024-02-29T13:30:00'],
  [22, '45351.99999999999', '2024-03-01T00:00:00'],
  [18, '0.5625', '13:30:00'],
  ['hh:mm:ss.000', '0.500001446759259', '12:00:00.125'],
  [46, '1.5', '36:00:00'],
  ['[h]:mm', '-1.5', '-36:00'],
  ['[h]:mm;@', '-0.0625', '-1:30'],
  ['[h]:mm;[Red]\\(h:mm\\)', '-0.25', '(6:00)'],
  ['[h]:mm";";-[h]:mm', '-1.5', '-36:00'],
  ['@" x"', '123456789012', '123456789012'],
  ['YYYY-MM-DD HH:MM:SS,000', '45351.5', '2024-02-29T12:00:00.000'],
  ['[not a format', '1.5', '1.5'],
  [163, '1.5', '1.5'],
])('in the format %s, %s is %s', async (format, stored, text) => {
  expect(await read(oneCell(`<c s="1"><v>${stored}</v></c>`, { formats: [format] }))).toEqual([[2, text]]);
});

test.each([
  ['a shared string', '<c t="s"><v>0</v></c>', 'café & 007'],
  ['rich text, without its phonetic guide', '<c t="s"><v>1</v></c>', 'bold 東京'],
  ['escaped characters', '<c t="str"><v>a_x0009_b_x005F_x0041_</v></c>', 'a\tb_x0041_'],
  ['prefixed elements', '<x:c t="inlineStr"><x:is><x:t><![CDATA[<b>]]></x:t></x:is></x:c>', '<b>'],
  ['a boolean', '<c t="b"><v>0</v></c>', 'FALSE'],
  ['an error', '<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', '#DIV/0!'],
  ['a formula', '<c><f>6*7</f><v>42</v></c>', '42'],
  ['a date from 1904', '<c s="1"><v>0</v></c>', '1904-01-01'],
  ['a date stored as text', '<c s="1" t="d"><v>2024-02-29T00:00:00Z</v></c>', '2024-02-29'],
])('%s', async (_, cell, text) => {
  const strings = ['<t>café &amp; 007</t>', '<r><t>bold </t></r>\n<r><t>東京</t></r><rPh><t>トウキョウ</t></rPh>'];
  expect(await read(oneCell(cell, { strings, formats: [14], is1904: true }))).toEqual([[2, text]]);
});

test('a negative time keeps its sign where dates count from 1904', async () => {
  const book = oneCell('<c s="1"><v>-0.25</v></c>', { formats: ['h:mm'], is1904: true });
  expect(await read(book)).toEqual([[2, '-06:00:00']]);
});

test('a date of 0 that its format hides is empty', async () => {
  const book = oneSheet(`${rowsOf(['a', 'b'])}<row><c><v>1</v></c><c s="1"><v>0</v></c></row>`, {
    formats: ['d/m/yy;;'],
  });
  expect(await read(book, ['b'])).toEqual([[2, '']]);
});

test('a sep= row does not change how cells are told apart', async () => {
  expect(await read(oneSheet(rowsOf(['sep=;'], ['a', 'b'], ['1', '2'])))).toEqual([[3, '1']]);
});

test('the header is found below a title, and rows keep their numbers and their gaps', async () => {
  const rows = `${rowsOf(['', 'Export'], [], ['', 'a', 'b', 'c'])}<row r="7"><c r="B7"><v>1</v></c><c r="D7"><v>3</v></c></row>
    <row r="8"><c r="B8" s="0"/></row><row r="90"><c r="C90"><v>2</v></c></row>`;
  expect(await read(oneSheet(rows), ['1', 'b', 'c'])).toEqual([
    [7, '1', '', '3'],
    [90, '', '2', ''],
  ]);
});

test('no text in a cell is taken for a separator, a quote or a comment', async () => {
  const cells = ['x;y', 'x,y', '# x', '"x', 'x\n\ny', 'x|y'];
  const rows = await read(oneSheet(rowsOf(['a;b'], ...cells.map((cell) => [cell]))), ['']);
  expect(rows).toEqual(cells.map((cell, index) => [index + 2, cell]));
});

test('the first sheet is the first tab that is not hidden', async () => {
  const sheets = Object.fromEntries(['Old', 'New', 'Last'].map((name) => [name, rowsOf(['a'], [name])]));
  expect(await read(workbookOf({ sheets, hidden: ['Old'] }))).toEqual([[2, 'New']]);
});

test('an empty sheet has no jobs', async () => {
  expect(await read(oneSheet(''))).toEqual([]);
});

async function notesOf(content) {
  const notes = [];
  await read(content, ['a'], { onNote: (note) => notes.push(note) });
  return notes;
}

test('an empty sheet gets a warning that names the others', async () => {
  expect(await notesOf(workbookOf({ sheets: { Sheet: '', Data: rowsOf(['a'], ['1']) } }))).toEqual([
    'book.xlsx: the sheet "Sheet" is empty. Give --sheet one of the others: "Data".',
  ]);
});

test('a formula that is 0 gets a warning only if the workbook waits to be calculated', async () => {
  const parts = partsOf({ sheets: { One: `${rowsOf(['a'])}<row><c><f>6*7</f><v>0</v></c></row>` } });
  const waiting = parts['xl/workbook.xml'].replace('</sheets>', '</sheets><calcPr fullCalcOnLoad="1"/>');
  expect(await notesOf(zipOf(parts))).toEqual([]);
  expect(await notesOf(zipOf({ ...parts, 'xl/workbook.xml': waiting }))).toEqual([
    expect.stringMatching(/^book.xlsx:2 has a formula that is read as 0/),
  ]);
});

test('hidden rows and formulas with no value get a warning', async () => {
  const notes = [];
  const rows = `${rowsOf(['a', 'b'])}<row hidden="1"><c><v>1</v></c></row><row><c><v>2</v></c><c><f>A3</f><v/></c></row>`;
  expect(await read(oneSheet(rows), ['a'], { onNote: (note) => notes.push(note) })).toHaveLength(2);
  expect(notes).toEqual([
    expect.stringMatching(/^book.xlsx:2 is hidden/),
    expect.stringMatching(/^book.xlsx:3 has a formula/),
  ]);
});

test('a workbook that LibreOffice saved', async () => {
  const content = readFileSync(new URL('../../examples/users.xlsx', import.meta.url));
  expect(await read(content, ['id', 'joined', 'share', 'card', 'label'])).toEqual([
    [4, '007', '2024-02-29', '7.5%', '4006381333931', 'FIRST'],
    [5, '008', '2024-03-01', '50.0%', '4006381333948', 'SECOND'],
    [6, '009', '2024-03-02', '42.5%', '4006381333955', 'THIRD'],
  ]);
});

const parts = partsOf({ sheets: { One: rowsOf(['a'], ['1']) } });
const compound = (name) => Buffer.concat([Buffer.from('d0cf11e0a1b11ae1', 'hex'), Buffer.from(name, 'utf16le')]);
/** Flips a bit in the archive's index, at an offset in the sheet's entry. */
function flipped(offset) {
  const zip = zipOf(parts);
  zip[zip.lastIndexOf('PK\x01\x02') + offset] ^= 1;
  return zip;
}

test.each([
  ['cut short', zipOf(parts).subarray(0, -30), /damaged .*Get a new copy/],
  ['empty', '', /damaged \(it is empty/],
  ['with a wrong checksum', flipped(16), /damaged .*checksum/],
  ['with broken XML', oneSheet('<row><c></row>'), /damaged .*not valid XML/],
  ['with bytes that are no text', zipOf({ ...parts, 'xl/sheet1.xml': Buffer.from([60, 255, 62]) }), /not valid text/],
  ['with a web page for a sheet', zipOf({ ...parts, 'xl/sheet1.xml': '<html/>' }), /damaged .*place of the sheet/],
  ['with a missing string', oneCell('<c t="s"><v>5</v></c>'), /damaged .*row 2/],
  ['with a cell beyond XFD', oneCell('<c r="ZZZZZZ2"><v>5</v></c>'), /damaged .*row 2/],
  ['with rows out of order', oneSheet('<row r="2"/><row r="1"/>'), /out of order/],
  ['that understates its size', zipOf(parts, { 'xl/sheet1.xml': 10 }), /damaged/],
  ['with too large a sheet', zipOf(parts, { 'xl/sheet1.xml': 2 ** 31 + 1 }), /limit of 2048 MiB. Save/],
  ['with too many strings', zipOf(parts, { 'xl/strings.xml': 2 ** 30 }), /limit of 512 MiB/],
  ['with an endless cell', oneCell(`<c><v>${'1'.repeat(17 << 20)}</v></c>`), /limit of 16 MiB/],
  ['encrypted by Office', compound('EncryptedPackage'), /encrypted. Save a copy with no password/],
  ['encrypted as a zip', flipped(8), /encrypted/],
  ['in the old format', compound('Workbook'), /old .xls workbook.*Save it as .xlsx/],
  ['that is another archive', zipOf({ 'a.txt': 'a' }), /zip archive, but not/],
  ['that is text', 'a\n1\n', /not an .xlsx workbook.*--format/],
])('a file %s is refused', async (_, content, message) => {
  const error = await read(content).catch((thrown) => thrown);
  expect([error instanceof UsageError, error.message]).toEqual([true, expect.stringMatching(message)]);
  expect(error.message).toMatch(/^book.xlsx: /);
});
