// Captures docs/meter.svg from a real run in tmux, against a strict server on loopback.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startStrictServer } from '../test/support/strict-server.js';

const [COLUMNS, ROWS, CELL_WIDTH, CELL_HEIGHT, PADDING] = [88, 6, 8.4, 20, 16];
const COMMAND = 'throttle fetch --rate 20/s --limit 300/min urls.txt';
const COLOURS: Record<string, string> = { 31: '#ff7b72', 32: '#7ee787', 33: '#e3b341', 36: '#79c0ff' };

function svgLine(line: string, row: number): string {
  let [column, colour, weight] = [0, '', ''];
  const spans = line.split('\x1b[').flatMap((part, index): string[] => {
    const [, codes = '', text = ''] = index === 0 ? ['', '', part] : (/^([\d;]*)m(.*)/.exec(part) ?? []);
    for (const code of codes.split(';')) {
      if (code === '0' || code === '39') colour = '';
      if (code === '0' || code === '22') weight = '';
      if (code === '1') weight = ' font-weight="bold"';
      if (code === '2') weight = ' opacity="0.55"';
      colour = COLOURS[code] ?? colour;
    }
    const x = (PADDING + CELL_WIDTH * column).toFixed(1);
    column += text.length;
    const escaped = text.replace(/[<&]/g, (sign) => `&#${sign.charCodeAt(0)};`);
    const place = `x="${x}" y="${PADDING + CELL_HEIGHT * (row + 0.75)}" textLength="${(CELL_WIDTH * text.length).toFixed(1)}"`;
    return text.trim() ? [`<text ${place} fill="${colour || '#e6edf3'}"${weight}>${escaped}</text>`] : [];
  });
  return spans.join('');
}

const folder = mkdtempSync(join(tmpdir(), 'throttle-picture-'));
const tmux = (...args: string[]): string =>
  execFileSync('tmux', ['-u', '-S', join(folder, 'socket'), '-f', '/dev/null', ...args], {
    encoding: 'utf8',
    cwd: folder,
    env: { PATH: process.env.PATH },
  });
const server = await startStrictServer({ latencyMs: 150 });
writeFileSync(
  join(folder, 'urls.txt'),
  Array.from({ length: 500 }, (_, index) => `${server.url}/items/${index + 1}\n`).join(''),
);
const bin = fileURLToPath(new URL('../bin/throttle.js', import.meta.url));
tmux(
  'new-session',
  '-d',
  '-x',
  String(COLUMNS),
  '-y',
  String(ROWS),
  process.execPath,
  bin,
  ...COMMAND.split(' ').slice(1),
  '--no-config',
);
await sleep(19_000);
const lines = [`$ ${COMMAND}`, ...tmux('capture-pane', '-p', '-e').trimEnd().split('\n')];
tmux('kill-server');
await server.close();
rmSync(folder, { recursive: true });

const size = `width="${Math.ceil(COLUMNS * CELL_WIDTH + 2 * PADDING)}" height="${lines.length * CELL_HEIGHT + 2 * PADDING}"`;
writeFileSync(
  new URL('../docs/meter.svg', import.meta.url),
  `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="14" xml:space="preserve">
<rect ${size} rx="8" fill="#0d1117"/>
${lines.map(svgLine).join('\n')}
</svg>
`,
);
