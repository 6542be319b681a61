// The entry to this folder. It is imported only when a workbook is read, so other runs never load its libraries.
import { appendFileSync, closeSync, openSync } from 'node:fs';
import { causeOf, codeOf, UsageError } from '../../support/errors.js';
import { openUnnamedFile } from '../../support/scratch.js';
import { quote } from '../../support/text.js';
import type { Line } from '../lines.js';
import type { Source } from '../sources.js';
import { Archive } from './archive.js';
import { chooseSheet, listSheets, readContents } from './contents.js';
import { tooLarge } from './errors.js';
import { MAX_SHEET_BYTES, SheetCopy } from './sheet-copy.js';
import { SheetParser } from './sheet-parser.js';
import { SharedStrings } from './strings.js';
import { readStyles } from './styles.js';
import { parseXml } from './xml.js';

export interface SheetText {
  /** The rows as lines of CSV. They can be read any number of times. */
  lines(): AsyncIterable<Line[]>;
  /** Warnings about what the user may not expect in these rows. */
  notes: string[];
}

/** A run reads its input several times, to check it, count it and run it. A workbook is unpacked only once. */
const unpacked = new WeakMap<Source, Promise<SheetText>>();

async function unpackArchive(archive: Archive, name: string, sheetName: string | undefined): Promise<SheetText> {
  let copy: SheetCopy | undefined;
  try {
    const contents = await readContents(archive);
    const sheet = chooseSheet(contents.sheets, sheetName);
    copy = new SheetCopy();
    const parser = new SheetParser(
      await SharedStrings.read(archive, contents.sharedStringsPart),
      await readStyles(archive, contents),
      copy.add.bind(copy),
    );
    await parseXml(archive, sheet.part, parser, MAX_SHEET_BYTES);
    copy.flush();
    const { firstHiddenRow: hidden, firstUncalculatedRow: uncalculated, firstZeroFormulaRow: zero } = parser;
    const others = contents.sheets.filter((other) => other !== sheet);
    const notes = [
      copy.isEmpty &&
        others.length > 0 &&
        `${name}: the sheet ${quote(sheet.name)} is empty. Give --sheet one of the others: ${listSheets(others)}.`,
      hidden && `${name}:${hidden} is hidden or filtered out. Such rows are read too: delete them to leave them out.`,
      uncalculated &&
        `${name}:${uncalculated} has a formula with no stored value. Such cells are empty until a spreadsheet program saves the workbook.`,
      contents.needsCalculation &&
        zero &&
        `${name}:${zero} has a formula that is read as 0, and may never have been calculated. Recalculate the workbook in a spreadsheet program, and save it.`,
    ];
    return { lines: copy.lines.bind(copy), notes: notes.filter((note) => typeof note === 'string') };
  } catch (error) {
    copy?.close();
    throw error;
  } finally {
    archive.close();
  }
}

/** A zip archive has its index at its end, so one from a pipe is saved first. Returns the copy's descriptor. */
async function savePipe(source: Source): Promise<number> {
  const descriptor = openUnnamedFile();
  try {
    let bytes = 0;
    for await (const chunk of source.open()) {
      bytes += chunk.length;
      if (bytes > MAX_SHEET_BYTES) throw tooLarge('it', MAX_SHEET_BYTES);
      appendFileSync(descriptor, chunk);
    }
    return descriptor;
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

async function unpack(source: Source, sheetName: string | undefined): Promise<SheetText> {
  const { path, name } = source;
  try {
    const descriptor = path === undefined ? await savePipe(source) : openSync(path, 'r');
    return await unpackArchive(await Archive.open(descriptor), name, sheetName);
  } catch (error) {
    if (error instanceof UsageError) throw new UsageError(`${name}: ${error.message}`);
    if (codeOf(error) === undefined) throw error;
    throw new UsageError(`can't unpack ${name}: ${causeOf(error)}. Set TMPDIR to a writable folder with free space.`);
  }
}

/** Streams the whole sheet to a temporary file before it gives a row, so that damage anywhere in it is found first. */
export function readSheet(source: Source, sheetName: string | undefined): Promise<SheetText> {
  const sheet = unpacked.get(source) ?? unpack(source, sheetName);
  unpacked.set(source, sheet);
  return sheet;
}
