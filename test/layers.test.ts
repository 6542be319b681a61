import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/cli.js';

const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((name) => name.endsWith('.ts'));
const imports = new Map(
  files.map((file) => [
    file,
    [...readFileSync(`${ROOT}src/${file}`, 'utf8').matchAll(/(?:from |import\()'(\.[^']*)\.js'/g)].map(([, path]) =>
      join(dirname(file), `${path}.ts`),
    ),
  ]),
);
const folderOf = (file) => (file.includes('/') ? file.split('/')[0] : undefined);

test('a folder imports only from those below it in docs/architecture.md', () => {
  const table = readFileSync(`${ROOT}docs/architecture.md`, 'utf8').split('## Folders')[1].split('\n## ')[0];
  const order = [...table.matchAll(/^\| `(\w+)` \|/gm)].map(([, folder]) => folder);
  expect([...order].sort()).toEqual([...new Set(files.map(folderOf))].filter(Boolean).sort());
  const upward = [...imports].flatMap(([file, targets]) =>
    targets
      .filter((target) => order.indexOf(folderOf(target)) < order.indexOf(folderOf(file)))
      .map((target) => `${file} → ${target}`),
  );
  expect(upward).toEqual([]);
});

test('no files import each other in a ring, even for a type', () => {
  const [cleared, rings] = [new Set(), []];
  const visit = (file, path) => {
    if (path.includes(file)) return rings.push([...path.slice(path.indexOf(file)), file].join(' → '));
    if (cleared.has(file)) return;
    for (const target of imports.get(file)) visit(target, [...path, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
  expect(rings).toEqual([]);
});
