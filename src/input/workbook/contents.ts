// Finds a workbook's sheets, and the parts of its archive that hold them.
import { posix } from 'node:path';
import { UsageError } from '../../support/errors.js';
import { quote, shorten, suggestion } from '../../support/text.js';
import type { Archive } from './archive.js';
import { damaged } from './errors.js';
import { isTrue, parseXml } from './xml.js';

export interface Sheet {
  name: string;
  part: string;
  isHidden: boolean;
}

export interface Contents {
  /** In the order of their tabs. Sheets that hold only a chart are left out. */
  sheets: Sheet[];
  sharedStringsPart?: string;
  stylesPart?: string;
  /** Whether dates count from 1904, as in old versions of Excel for the Mac, and not from 1900. */
  is1904: boolean;
  /** Whether the writer left the formulas to be calculated by the program that opens the workbook. */
  needsCalculation: boolean;
}

/** A link from one part to another. `type` is the last word of its URI, which strict and ordinary workbooks share. */
interface Relationship {
  id: string;
  type: string;
  part: string;
}

async function relationshipsOf(archive: Archive, part: string): Promise<Relationship[]> {
  const folder = posix.dirname(part);
  const found: Relationship[] = [];
  await parseXml(archive, posix.join(folder, '_rels', `${posix.basename(part)}.rels`), {
    open(name, { Id: id = '', Type: type = '', Target: target = '' }): void {
      if (name === 'Relationship')
        found.push({ id, type: posix.basename(type), part: posix.resolve('/', folder, target).slice(1) });
    },
  });
  return found;
}

function partOfType(relationships: readonly Relationship[], wanted: string): string | undefined {
  return relationships.find(({ type }) => type === wanted)?.part;
}

export async function readContents(archive: Archive): Promise<Contents> {
  const main = archive.has('_rels/.rels')
    ? partOfType(await relationshipsOf(archive, ''), 'officeDocument')
    : undefined;
  const otherKind = new UsageError(
    'it is a zip archive, but not an .xlsx workbook. Save the sheet as .xlsx or as CSV.',
  );
  if (!main?.toLowerCase().endsWith('.xml')) throw otherKind;
  const links = await relationshipsOf(archive, main);
  const contents: Contents = {
    sheets: [],
    sharedStringsPart: partOfType(links, 'sharedStrings'),
    stylesPart: partOfType(links, 'styles'),
    is1904: false,
    needsCalculation: false,
  };
  await parseXml(archive, main, {
    open(element, attributes, parent): void {
      if (parent === undefined && element !== 'workbook') throw otherKind;
      if (element === 'workbookPr') contents.is1904 ||= isTrue(attributes.date1904);
      if (element === 'calcPr') contents.needsCalculation ||= isTrue(attributes.fullCalcOnLoad);
      if (element !== 'sheet' || parent !== 'sheets') return;
      const { name = '', state = 'visible' } = attributes;
      const linkId = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1];
      const link = links.find(({ id }) => id === linkId);
      // Excel lists a macro module as a hidden sheet with no part.
      if (!link && state === 'visible') throw damaged(`the sheet ${quote(name)} is missing`);
      if (link?.type === 'worksheet') contents.sheets.push({ name, part: link.part, isHidden: state !== 'visible' });
    },
  });
  return contents;
}

export function listSheets(sheets: readonly Sheet[]): string {
  return shorten(sheets.map(({ name, isHidden }) => quote(name) + (isHidden ? ' (hidden)' : '')).join(', '), 800);
}

/** The sheet with this name, in any letter case as in Excel, or else the first one that is not hidden. */
export function chooseSheet(sheets: readonly Sheet[], wanted: string | undefined): Sheet {
  if (sheets.length === 0) throw new UsageError('it has no sheet with cells. Give a workbook that has one.');
  const sheet = sheets.find(({ name, isHidden }) =>
    wanted === undefined ? !isHidden : name.toLowerCase() === wanted.toLowerCase(),
  );
  if (sheet) return sheet;
  const list = listSheets(sheets);
  if (wanted === undefined) throw new UsageError(`it has only hidden sheets: ${list}. Name one with --sheet.`);
  const names = sheets.map(({ name }) => name);
  throw new UsageError(
    `there is no sheet ${quote(wanted)}. The sheets are: ${list}.${suggestion(wanted, names) || ' Give one to --sheet.'}`,
  );
}
