import { randomBytes } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { eventually, ROOT, sandbox, serve } from '../support/cli.js';
import { sendFile } from '../support/ranged.js';

const FILE = randomBytes(4 << 20);
const CUT = 3_000_000;

/** The first request gets a part, and the others `later`. */
async function setUp(first, later = FILE) {
  const { url, seen } = await serve((request, response) =>
    seen.length === 1 ? sendFile(request, response, FILE, { only: CUT, ...first }) : sendFile(request, response, later),
  );
  const box = sandbox();
  const names = () => (box.has('out') ? readdirSync(box.path('out')) : []);
  const named = (end) => `out/${names().find((name) => name.endsWith(end))}`;
  return {
    box,
    url,
    seen,
    names,
    named,
    args: `fetch --retries 0 --resume journal -o out/file ${url}/file?token=swordfish`,
    noted: () => eventually(() => box.has(named('-note')) && box.read(named('-note')).includes(`\n${CUT} `)),
    expectWhole: () => expect([names(), readFileSync(box.path('out/file')).equals(later)]).toEqual([['file'], true]),
  };
}

async function interrupt({ child, ended }) {
  const timer = setInterval(() => child.kill('SIGINT'), 100);
  await ended;
  clearInterval(timer);
}

describe('under --resume, a download', () => {
  test.each([
    ['Ctrl-C', interrupt],
    ['kill -9', ({ child, ended }) => child.kill('SIGKILL') && ended],
  ])('goes on after %s', async (_, stop) => {
    const { box, args, seen, noted, expectWhole } = await setUp({ hangs: true });
    const running = box.start(args, { input: '' });
    await noted();
    await stop(running);
    expect((await box.run(args)).code).toBe(0);
    expect(seen.map(({ headers }) => headers.range)).toEqual([undefined, `bytes=${CUT}-`]);
    expectWhole();
  });

  test('goes on after a failure and with a new token, and stores no URL or credential', async () => {
    const { box, args, seen, named, expectWhole } = await setUp();
    expect((await box.run(`${args} -H Authorization:swordfish`)).code).toBe(1);
    expect(box.read(named('-note'))).not.toMatch(/swordfish|127\.0|file/);
    expect((await box.run(`${args} -H Authorization:new`)).code).toBe(0);
    expect(seen[1].headers.range).toBe(`bytes=${CUT}-`);
    expectWhole();
  });

  test.each([
    ['zeros', (part) => part.fill(0, CUT - 4096)],
    ['missing', (part) => part.subarray(0, CUT - 4096)],
  ])('goes on from what is sound, if the tail of its part is %s', async (_, damage) => {
    const { box, args, seen, named, expectWhole } = await setUp();
    await box.run(args);
    box.write(named('.part'), damage(readFileSync(box.path(named('.part')))));
    expect((await box.run(args)).code).toBe(0);
    const start = Number(/\d+/.exec(seen[1].headers.range));
    expect([start >= 2 << 20, start <= CUT - 4096]).toEqual([true, true]);
    expectWhole();
  });

  test.each([
    ['another URL', (args) => `${args}2`],
    ['a run without it', (args) => args.replace('--resume journal ', '')],
    ['a torn note', (args, edit) => edit((note) => note.slice(0, 40)) ?? args],
    ['a note of a later version', (args, edit) => edit((note) => note.replace('part 1', 'part 2')) ?? args],
  ])('starts over for %s', async (_, change) => {
    const { box, args, seen, named, expectWhole } = await setUp({}, randomBytes(FILE.length));
    await box.run(args);
    const next = change(args, (edit) => box.write(named('-note'), edit(box.read(named('-note')))));
    expect([(await box.run(next)).code, seen[1].headers.range]).toEqual([0, undefined]);
    expectWhole();
  });

  test('leaves no part once its fallback has done the job', async () => {
    const { box, args, names } = await setUp();
    expect([(await box.run(`${args} --fallback true`)).code, names()]).toEqual([0, ['file']]);
  });
});

test('without --resume, Ctrl-C leaves nothing', async () => {
  const { box, url, names } = await setUp({ hangs: true });
  const running = box.start(`fetch -o out/file ${url}`, { input: '' });
  await eventually(() => names().length > 0);
  await interrupt(running);
  expect(names()).toEqual([]);
});

test('a part and a note of version 1 are gone on with, as far as they agree', async () => {
  const [box, sample] = [sandbox(), `${ROOT}test/stores/formats/part-v1`];
  const file = Buffer.from('first\nsecond\nthird\n'.padEnd(100, '.'));
  // As a proxy, it can answer for the sample's URL on any port.
  const { url, seen } = await serve((request, response) => sendFile(request, response, file));
  copyFileSync(`${sample}.txt`, box.path('.throttle-3b9c358f36f0a31b6ad3.part'));
  copyFileSync(`${sample}-note.txt`, box.path('.throttle-3b9c358f36f0a31b6ad3.part-note'));
  await box.run('fetch --resume journal -o file http://127.0.0.1:8080/file', '', { env: { http_proxy: url } });
  expect([seen.map(({ headers }) => headers.range), box.read('file')]).toEqual([['bytes=13-'], String(file)]);
});
