// Writes workbooks from XML, so that a test can say exactly what is in one, and can damage it.
import { crc32, deflateRawSync } from 'node:zlib';

type Parts = Record<string, string | Buffer>;

export interface WorkbookSpec {
  /** The XML of each sheet's rows, by the sheet's name. */
  sheets: Record<string, string>;
  hidden?: string[];
  /** The XML inside each shared string. */
  strings?: string[];
  /** The pattern or built-in id of the styles 1, 2 and so on. */
  formats?: Array<string | number>;
  is1904?: boolean;
}

/** `statedSizes` replaces the unpacked sizes that the archive states. */
export function zipOf(parts: Parts, statedSizes: Record<string, number> = {}): Buffer {
  const [files, index]: [Buffer[], Buffer[]] = [[], []];
  let offset = 0;
  for (const [path, content] of Object.entries(parts)) {
    const [name, bytes] = [Buffer.from(path), Buffer.from(content)];
    const packed = deflateRawSync(bytes);
    const fields = Buffer.alloc(26);
    fields.writeUInt16LE(20, 0);
    fields.writeUInt16LE(8, 4);
    fields.writeUInt32LE(crc32(bytes), 10);
    fields.writeUInt32LE(packed.length, 14);
    fields.writeUInt32LE(statedSizes[path] ?? bytes.length, 18);
    fields.writeUInt16LE(name.length, 22);
    const position = Buffer.alloc(14);
    position.writeUInt32LE(offset, 10);
    files.push(Buffer.from('504b0304', 'hex'), fields, name, packed);
    index.push(Buffer.from('504b01021400', 'hex'), fields, position, name);
    offset += 30 + name.length + packed.length;
  }
  const end = Buffer.alloc(22);
  end.write('504b0506', 'hex');
  for (const at of [8, 10]) end.writeUInt16LE(Object.keys(parts).length, at);
  end.writeUInt32LE(Buffer.concat(index).length, 12);
  end.writeUInt32LE(offset, 16);
  return Buffer.concat([...files, ...index, end]);
}

function escaped(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function relationships(links: Array<[type: string, target: string]>): string {
  const base = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships';
  const all = links.map(([type, to], at) => `<Relationship Id="r${at}" Type="${base}/${type}" Target="${to}"/>`);
  return `<Relationships>${all.join('')}</Relationships>`;
}

/** The last sheet is in `xl/sheet1.xml`, so that the order of the files is not that of the tabs. */
export function partsOf({ sheets, hidden = [], strings = [], formats = [], is1904 = false }: WorkbookSpec): Parts {
  const names = Object.keys(sheets);
  const fileOf = (at: number): string => `sheet${names.length - at}.xml`;
  const tabs = names.map(
    (name, at) => `<sheet name="${name}" r:id="r${at}"${hidden.includes(name) ? ' state="hidden"' : ''}/>`,
  );
  const patterns = formats.map((format, at) =>
    typeof format === 'string' ? `<numFmt numFmtId="${200 + at}" formatCode="${escaped(format)}"/>` : '',
  );
  const styles = formats.map((format, at) => `<xf numFmtId="${typeof format === 'string' ? 200 + at : format}"/>`);
  return {
    '_rels/.rels': relationships([['officeDocument', 'xl/workbook.xml']]),
    'xl/workbook.xml': `<workbook><workbookPr date1904="${is1904}"/><sheets>${tabs.join('')}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relationships([
      ...names.map((_, at): [string, string] => ['worksheet', fileOf(at)]),
      ['sharedStrings', '/xl/strings.xml'],
      ['styles', 'styles.xml'],
    ]),
    'xl/strings.xml': `<sst>${strings.map((xml) => `<si>${xml}</si>`).join('')}</sst>`,
    'xl/styles.xml': `<styleSheet><numFmts>${patterns.join('')}</numFmts><cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf/>${styles.join('')}</cellXfs></styleSheet>`,
    ...Object.fromEntries(
      names.map((name, at) => [`xl/${fileOf(at)}`, `<worksheet><sheetData>${sheets[name]}</sheetData></worksheet>`]),
    ),
  };
}

export function workbookOf(spec: WorkbookSpec): Buffer {
  return zipOf(partsOf(spec));
}

/** The XML of rows of text, numbered from 1. */
export function rowsOf(...rows: string[][]): string {
  const cell = (text: string): string => `<c t="inlineStr"><is><t>${escaped(text)}</t></is></c>`;
  return rows.map((cells) => `<row>${cells.map(cell).join('')}</row>`).join('');
}
