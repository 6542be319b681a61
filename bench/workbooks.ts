// Memory while a large workbook is run.
import { writeFileSync } from 'node:fs';
import { listen } from '../test/support/strict-server.js';
import { rowsOf, workbookOf } from '../test/support/workbook.js';
import { newPath, peakMegabytes, report, throttle, whole } from './harness.js';

const ROWS = 200_000;

/** Every text is different and is a shared string, which is the case that takes the most memory. */
function largeWorkbook(): Buffer {
  const strings: string[] = [];
  const text = (value: string): string => `<c t="s"><v>${strings.push(`<t>${value}</t>`) - 1}</v></c>`;
  const number = (value: number, style: number): string => `<c s="${style}"><v>${value}</v></c>`;
  const rows = Array.from({ length: ROWS }, (_, index) => {
    const texts = [`Customer ${index}`, `user${index}@example.com`, `Order ${index}, to be sent by post`].map(text);
    return `<row>${number(index, 1)}${texts.join('')}${number(40_000 + (index % 5000), 2)}${number(index / 7, 3)}</row>`;
  });
  const header = rowsOf(['id', 'name', 'email', 'note', 'joined', 'total']);
  return workbookOf({ sheets: { Customers: header + rows.join('') }, strings, formats: ['000000', 14, 4] });
}

export async function workbooks(): Promise<void> {
  const path = `${newPath()}.xlsx`;
  writeFileSync(path, largeWorkbook());
  let requests = 0;
  const server = await listen((_, response) => response.end(String(++requests)));
  const megabytes = await peakMegabytes(throttle('fetch --rate 100000/s --url', `${server.url}/{id}`, path));
  await server.close();
  report(
    `a workbook of ${whole(ROWS)} rows, with 6 columns and ${whole(3 * ROWS)} different texts: peak memory`,
    `${whole(megabytes)} MB, ${whole(requests)} requests`,
    `< 300 MB, ${whole(ROWS)}`,
    megabytes < 300 && requests === ROWS,
  );
}
