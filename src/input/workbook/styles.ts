import { getFormatFromId } from 'numfmt';
import type { Archive } from './archive.js';
import type { Contents } from './contents.js';
import { NumberFormat } from './number-format.js';
import { parseXml } from './xml.js';

/** The standard defines no format with a higher id. numfmt has patterns for some, which would misread numbers. */
const LAST_BUILT_IN_ID = 81;

function builtInPattern(id: number): string {
  return id >= 0 && id <= LAST_BUILT_IN_ID ? getFormatFromId(id) : 'General';
}

/** Returns a function that gives the number format for a cell's style index. */
export async function readStyles(
  archive: Archive,
  { stylesPart, is1904 }: Contents,
): Promise<(style: number) => NumberFormat> {
  const patterns = new Map<number, string | undefined>();
  const formatIds: number[] = [];
  if (stylesPart !== undefined) {
    await parseXml(archive, stylesPart, {
      open(name, { numFmtId = '0', formatCode }, parent): void {
        if (name === 'numFmt' && parent === 'numFmts') patterns.set(Number(numFmtId), formatCode);
        if (name === 'xf' && parent === 'cellXfs') formatIds.push(Number(numFmtId));
      },
    });
  }
  const formats = new Map<number, NumberFormat>();
  return (style: number): NumberFormat => {
    const id = formatIds[style] ?? 0;
    if (!formats.has(id)) formats.set(id, new NumberFormat(patterns.get(id) ?? builtInPattern(id), is1904));
    return formats.get(id) as NumberFormat;
  };
}
