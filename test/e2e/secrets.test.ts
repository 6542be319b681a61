import { expect, test } from 'vitest';
import { sandbox, serve } from '../support/cli.js';

async function everythingPrinted(args, input) {
  const runs = [['-v', '--json'], ['--dry-run'], ['--dry-run', '--json']].map((flags) =>
    sandbox().run([args[0], ...flags, ...args.slice(1)], input),
  );
  return (await Promise.all(runs))
    .map(({ stdout, stderr }) => stdout.replace(/"(body|stderr)":"echo:.*/, '') + stderr)
    .join('');
}

test.each([
  ['?api_key=sekret%2B1', []],
  ['?a=1&key=sekret-2', []],
  ['', ['-d', 'client_secret=sekret-3&a=1']],
  ['', ['-d', '{"password": "sekret-4"}']],
])('a credential in %s %j is hidden, also where the server quotes it', async (query, flags) => {
  const { url, seen } = await serve((request, response) =>
    response
      .writeHead(400)
      .end(`echo: ${/sekret[^&"]*/.exec(decodeURIComponent(request.url) + seen[0].body)} is wrong`),
  );
  const printed = await everythingPrinted(['fetch', ...flags], `${url}/${query}`);
  expect([printed.includes('sekret'), printed.includes('echo: *** is wrong')]).toEqual([false, true]);
});

test.each([
  'false -u me:sekret',
  'false -sume:sekret',
  'false --user "me:sek ret sekret"',
  'false --token sekret',
  "false --api-key='a sekret'",
  'API_TOKEN=sekret false',
  'STRIPE_KEY="sekret" false',
  "false -H 'Authorization: Bearer sekret'",
  'false -H X-Api-Key:sekret',
  'false -b sid=sekret',
  `false -d '{"password": "abcdef\\"sekret"}'`,
  '{"command": "false", "api_key": ["sekret"]}',
  '{"command": ["false", "--token", "sekret", "-u", "me:sekret2"]}',
  '{"command": ["false", "--password", "a sekret", "-H", "Authorization: Bearer sekret"]}',
  '{"command": "false -H \\"Authorization: Bearer sekret\\" --password \\"sekret\\""}',
])('%s', async (line) => {
  const printed = await everythingPrinted(['run'], line);
  expect([printed.includes('sekret'), printed.includes('***')]).toEqual([false, true]);
});

test('a cell that a template puts where a credential goes is hidden', async () => {
  expect(
    await everythingPrinted(['run', '--format', 'csv', '--', 'false', '--token', '{pin}'], 'id,pin\n1,sekret\n'),
  ).not.toContain('sekret');
});

test.each([
  ['{pin}', '{"pin": 31415926}'],
  ['{pin}', '{"pin": 1, "password": 31415926}'],
  ['{pin}', '{"pin": "31415926", "note": "was 31415926"}'],
  ['{card.pin}', '{"card": {"pin": 31415926}}'],
  ['{pins.0}', '{"pins": ["31415926"]}'],
])('so is the field %s of %s', async (placeholder, line) => {
  expect(
    await everythingPrinted(['run', '--format', 'jsonl', '--', 'false', '--token', placeholder], line),
  ).not.toContain('31415926');
});

test.each([
  ['csv', 'id,password\n1,sekret\n', '{password}'],
  ['csv', 'id,password\n1,sekret\n', '{2}'],
  ['jsonl', '{"id": 1, "password": "sekret"}', '{password}'],
])('a %s field with the name of a credential is hidden wherever it goes', async (format, input, placeholder) => {
  const { url } = await serve((request, response) => response.writeHead(404).end(`echo: ${request.url}`));
  const printed =
    (await everythingPrinted(['run', '--format', format, '--', 'false', placeholder], input)) +
    (await everythingPrinted(['fetch', '--format', format, '--url', `${url}/{id}/${placeholder}`], input));
  expect([printed.includes('sekret'), printed.includes('/1/***')]).toEqual([false, true]);
});

test('what only looks like one is shown', async () => {
  const line =
    'sort -u a.txt --key 2 --max-tokens 500 --author ann -H "Authorization: Bearer $TOKEN"; docker run -u 1000:1000 x';
  expect((await sandbox().run('run --dry-run', line)).stdout).toBe(`${line}\n`);
});

test('a signed link that the server made stays in the record', async () => {
  const { url } = await serve((request, response) =>
    request.url.startsWith('/file')
      ? response.end()
      : response.writeHead(302, { location: '/file?signature=servers-own&key=sekret-1' }).end(),
  );
  const { records } = await sandbox().run(['fetch', '--json', `${url}/?key=sekret-1`]);
  expect(records()).toMatchObject([{ input: `${url}/?key=***`, url: `${url}/file?signature=servers-own&key=***` }]);
});

test("nobody's text becomes a command of a CI log", async () => {
  const { url } = await serve((_, response) =>
    response.writeHead(400).end('\n::error::a ##[error]b ##vso[task.complete] std::map'),
  );
  const { stderr } = await sandbox().run('fetch', `${url}\n::warning file=a::b\n`);
  const { stdout } = await sandbox().run('run --dry-run', '::add-mask::a ##[group]');
  expect(stderr + stdout).not.toMatch(/::(error|warning|add-mask)|##(vso)?\[/);
  expect(stderr).toContain('std::map');
});

test('a config file in a legacy code page gets a note', async () => {
  const box = sandbox({ '.throttlerc.json': Buffer.from('{"name": "caf\xe9"}', 'latin1') });
  expect((await box.run('run --dry-run', 'true')).stderr).toContain(
    '.throttlerc.json is not UTF-8, so it is read as Windows-1252',
  );
});
