import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, sandbox, serve } from '../support/cli.js';

// Each line is of a job with one of FLAGS, whose third page had failed. The later sample counts the items too.
const SAMPLES = ['pages-v1-1b11705.txt', 'pages-v2.txt'];
const FLAGS = ['--paginate', '--next offset', '--next page', '--next from'];

test.each(SAMPLES)('the bookmarks of %s go on where they were', async (name) => {
  const [header, ...saved] = readFileSync(`${ROOT}test/stores/formats/${name}`, 'utf8').trim().split('\n');
  const items = Array.from({ length: 11 }, (_, id) => ({ id }));
  const { url } = await serve((request, response) => {
    const { at, offset, page = 1, from, who } = Object.fromEntries(new URL(request.url, url).searchParams);
    const start = Number(at ?? offset ?? from ?? 3 * (page - 1));
    const next = start + 3 < items.length ? `?who=sesame-1&at=${start + 3}` : undefined;
    response.statusCode = at && who !== 'sesame-1' ? 403 : 200;
    response.end(JSON.stringify({ items: items.slice(start, start + 3), total: items.length, next }));
  });
  for (const [index, line] of saved.entries()) {
    const box = sandbox();
    const words = `fetch ${FLAGS[index]} --select items -H X-Api-Key:sesame-1 --resume j ${url}`;
    await box.run(words);
    const identity = box.read('j').split('\n')[1].split(' ')[0];
    box.write('j', `${box.read('j').split('\n')[0]}\n`);
    box.write('j.pages', `${header}\n${line.replace(/^\w+/, identity).replace('http://127.0.0.1:3000', url)}\n`);
    const { code, records, stderr } = await box.run(words);
    expect([FLAGS[index], code, records()]).toEqual([FLAGS[index], 0, items.slice(6)]);
    expect(stderr.includes('did not check what --next counts')).toBe(name.includes('v1') && index > 0);
  }
});
