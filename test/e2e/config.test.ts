import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/command-table.js';
import { ROOT, sandbox, serve } from '../support/cli.js';
import { isInstalled } from '../support/services.js';

/** The limit that two jobs would run under. */
async function limitIn(box, flags = [], options = {}) {
  const { stderr } = await box.run(['run', '--dry-run', ...flags], 'true\ntrue\n', options);
  return /set by (\S+)/.exec(stderr)?.[1] ?? stderr;
}

test.each([
  ['.throttlerc.json', '{"rate": "1/m"}'],
  ['.throttlerc.json', Buffer.from('\ufeff{"rate": ["1/m"]}\r\n', 'utf16le')],
  ['.throttlerc', '\ufeff{"rate": "1/m"}'],
  ['.throttlerc.yaml', 'rate: 1/m\r\n'],
  ['package.json', '{"throttle": {"rate": "1/m"}}'],
  ['.config/throttle/config.json', '{"rate": "1/m"}'],
])('%s is found from a folder below', async (name, content) => {
  const box = sandbox({ [name]: content, 'a/b/package.json': '{}' });
  expect(await limitIn(box, [], { cwd: 'a/b' })).toBe('1/m');
  expect(await limitIn(box, ['--no-config'])).toContain('no limit');
});

test("the search ends at the project's root, and no config is run as code", async () => {
  const code = 'require("fs").writeFileSync(process.env.HOME + "/ran", "")';
  const box = sandbox({
    '.throttlerc.json': { rate: '1/m' },
    'inner/.git': '',
    'inner/.throttlerc.js': code,
    'inner/.config/config.js': code,
    'inner/own.json': {},
  });
  expect(await limitIn(box, [], { cwd: 'inner' })).toContain('no limit');
  expect(await limitIn(box, ['--config', 'own.json'], { cwd: 'inner' })).toContain('no limit');
  expect(await limitIn(box, ['--config', 'inner/.throttlerc.js'])).toContain('never run as code');
  expect(box.has('ran')).toBe(false);
});

test('flags beat variables, which beat the profile, which beats the top level', async () => {
  const box = sandbox({
    '.throttlerc.json': { rate: '1/1m', profiles: { p: { rate: '1/2m' }, unused: { header: 'A: ${UNSET}' } } },
  });
  const env = { THROTTLE_RATE: '1/3m' };
  expect(
    await Promise.all([
      limitIn(box),
      limitIn(box, ['-p', 'p']),
      limitIn(box, ['-p', 'p'], { env }),
      limitIn(box, ['-p', 'p', '--rate', '1/4m'], { env }),
    ]),
  ).toEqual(['1/1m', '1/2m', '1/3m', '1/4m']);
});

test("a profile names its budget, and one -H keeps the profile's token", async () => {
  const { url, seen } = await serve();
  const box = sandbox({
    '.throttlerc.json': { profiles: { api: { limit: ['9/h'], header: ['Authorization: Bearer ${TOKEN}'] } } },
  });
  await box.run(['fetch', '-p', 'api', '-H', 'X-A: 1', url], '', { env: { TOKEN: 't{x}' } });
  expect(seen[0].headers).toMatchObject({ authorization: 'Bearer t{x}', 'x-a': '1' });
  expect((await box.run('status')).stdout).toMatch(/api +9\/h +- +1 +8/);
});

test.each([
  [{ retires: 3 }, 'unknown key "retires". Did you mean "retries"?'],
  [{ noAdapt: true }, 'Write "adapt": false'],
  [{ rate: 10 }, 'rate: "10" has no period'],
  [{ jobs: [1] }, 'jobs: it must be one value'],
  [{ header: 'A: ${NOT_SET}' }, 'the variable NOT_SET is not set'],
  [{ profile: 'githb', profiles: { github: {} } }, 'Did you mean "github"?'],
  [{ rules: [{ match: { hots: 'a' } }] }, 'rules[0].match: unknown key "hots". Did you mean "host"?'],
  [{ rules: [{ rate: '1/s' }] }, 'rules[0].match: it is missing'],
  [{ limit: '1/s,label=burst', rules: [{ match: {}, exempt: ['brust'] }] }, 'Did you mean "burst"?'],
  ['{\n"header": "A: sekret",\n}', '.throttlerc.json:3: not valid JSON: Expected'],
])('%j is an error', async (config, message) => {
  const { code, stderr } = await sandbox({ '.throttlerc.json': config }).run('run');
  expect([code, stderr, stderr.includes('sekret')]).toEqual([2, expect.stringContaining(message), false]);
});

describe('rules', () => {
  test('the first match adds to, replaces or exempts from the limits', async () => {
    const rules = [
      { match: { command: 'echo free*' }, exempt: true },
      { match: { field: { tier: 'gold' } }, limit: '3/h,label=plan' },
      { match: { command: 'echo *' }, exempt: ['plan'], limit: '2/h' },
    ];
    const box = sandbox({ '.throttlerc.json': { limit: '1/h,label=plan', onLimit: 'skip', rules } });
    const jobs = ['echo free', '{"command": "echo gold", "tier": "gold"}', 'echo some', 'printf "plain\\n"'].flatMap(
      (job) => Array(4).fill(job),
    );
    const printed = (await box.run('run -k', jobs.join('\n'))).lines();
    expect(['free', 'gold', 'some', 'plain'].map((word) => printed.filter((line) => line === word).length)).toEqual([
      4, 3, 2, 1,
    ]);
  });

  test('headers go only to what was matched, hop by hop, and -v and --dry-run name the rule', async () => {
    const { url, seen } = await serve((request, response) =>
      response.writeHead(request.url === '/private/a' ? 302 : 200, { location: '/public' }).end(),
    );
    const box = sandbox({
      '.throttlerc.json': {
        rules: [{ match: { host: '127.0.0.1', url: '/private/*', method: 'get' }, header: { 'X-Key': 'k' } }],
      },
    });
    expect((await box.run(['fetch', '-v', `${url}/private/a`])).stderr).toMatch(
      /config: .*\.throttlerc\.json[\s\S]*\/private\/a \(rule 1\)/,
    );
    expect(seen.map(({ headers }) => headers['x-key'])).toEqual(['k', undefined]);
    expect((await box.run(['fetch', '--dry-run', `${url}/private/a`])).stdout).toContain('# rule 1');
  });
});

test('the example config is valid, with each of its profiles', async () => {
  const text = readFileSync(`${ROOT}/.throttlerc.example.json`, 'utf8');
  const box = sandbox({ '.throttlerc.json': text });
  const env = Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, 'x']));
  for (const profile of Object.keys(JSON.parse(text).profiles))
    expect((await box.run(['run', '--dry-run', '-p', profile], '', { env })).code).toBe(0);
});

test.each(COMMANDS.map(({ name }) => name))('throttle %s --help has examples', async (name) => {
  expect(await sandbox().run([name, '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(new RegExp(`Examples:\n.*throttle ${name}`)),
  });
});

describe('completion', () => {
  async function inShell(shell, script) {
    const box = sandbox();
    box.write('script', (await box.run(['completion', shell])).stdout);
    return (await box.launch(shell, ['-c', script], { input: '' }).ended).lines();
  }

  test('bash', async () => {
    const complete = (words) =>
      `COMP_WORDS=(throttle ${words}); COMP_CWORD=${words.split(' ').length}; _throttle; echo "\${COMPREPLY[*]}"`;
    expect(
      await inShell('bash', ['. ./script', ...['fe', 'run --retry-m', 'run --backoff l'].map(complete)].join('\n')),
    ).toEqual(['fetch', '--retry-max-delay', 'linear']);
  });

  test.skipIf(!isInstalled('fish'))('fish', async () => {
    expect(
      await inShell(
        'fish',
        'source script; complete -C "throttle run --backoff l"; complete -C "throttle proxy --upst"',
      ),
    ).toEqual([expect.stringMatching(/^linear/), expect.stringMatching(/^--upstream\t/)]);
  });

  test.skipIf(!isInstalled('zsh'))('zsh', async () => {
    const script = `zmodload zsh/zpty; zpty shell 'TERM=xterm zsh -f -i'
      zpty -w shell 'autoload compinit; compinit -u -D; . ./script; throttle() { echo "got:$* end"; }'
      zpty -w shell $'throttle run --backof\\tl\\t'; zpty -r shell seen '*got:run* end*'; echo "\${seen##*got:}"`;
    expect((await inShell('zsh', script))[0]).toContain('run --backoff linear end');
  });
});
