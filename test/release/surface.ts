// What a built copy of the package offers, as a user finds it.
// To record a release: npx tsx test/release/surface.ts ITS_FOLDER > test/release/VERSION.json
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { listen } from '../support/strict-server.js';

const unique = (names) => [...new Set(names)].sort();
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name);
const typeOf = (value) => (value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value);
const fieldsOf = (object) => Object.entries(object).map(([name, value]) => `${name}: ${typeOf(value)}`);

function keysIn(schema, path = '') {
  return [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, inner]) => [
      path + key,
      ...keysIn(inner, `${path}${key}.`),
    ]),
    ...[schema.items, schema.additionalProperties].flatMap((inner) => (inner ? keysIn(inner, `${path}*.`) : [])),
  ];
}

async function exportsOf(root) {
  const library = await import(pathToFileURL(join(root, 'dist/index.js')).href);
  const meter = new library.RateMeter();
  const types = readFileSync(join(root, 'dist/types/library/types.d.ts'), 'utf8').split('export interface ').slice(1);
  return [
    ...Object.keys(library),
    ...Object.keys(library.createLimiter({ rate: '1/s' })).map((name) => `createLimiter().${name}`),
    ...['mark', 'perSecond', 'total'].filter((name) => name in meter).map((name) => `RateMeter.${name}`),
    ...types.flatMap((type) => matches(type, /^ {4}(\w+)\?[:(]/gm).map((name) => `${/\w+/.exec(type)}.${name}`)),
  ];
}

export async function surfaceOf(root) {
  const cwd = mkdtempSync(join(tmpdir(), 'throttle-test-'));
  const env = { PATH: process.env.PATH, HOME: cwd, XDG_STATE_HOME: cwd };
  const run = (args, input = '') =>
    new Promise((done) => {
      const words = [join(root, 'bin/throttle.js'), ...args.split(' ')];
      execFile(process.execPath, words, { cwd, env }, (error, stdout) => done({ code: error?.code ?? 0, stdout }))
        .stdin.on('error', () => undefined)
        .end(input);
    });
  const server = await listen(({ url }, response) => response.end(url === '/bytes' ? Buffer.from([0xff]) : 'text'));

  const commands = matches((await run('--help')).stdout.split('Commands:')[1].split('Examples:')[0], /^ {2}(\w+)/gm);
  const flags = [];
  for (const command of commands.filter((name) => name !== 'help')) {
    const { stdout } = await run(`${command} --help`);
    flags.push(...matches(stdout, /^ {2}((?:-\w, )?--[\w-]+(?: <)?)/gm).map((flag) => `${command} ${flag}`));
  }
  const jobs = [
    `{"id": 1, "url": "${server.url}"}`,
    `${server.url}/bytes`,
    'echo a; exit 1',
    'kill $$',
    "printf '\\377'; printf '\\377' >&2",
  ];
  const records = `${(await run('run --json', jobs.join('\n'))).stdout}${(await run('run --json -o out', 'true')).stdout}`;
  const planned = (await run('run --json --dry-run -o {#}', `true\n{"url": "${server.url}", "body": "a"}`)).stdout;
  const recordFields = (text) => matches(text, /^(.+)$/gm).flatMap((line) => fieldsOf(JSON.parse(line)));
  await run('wait --limit 1/h,per=k,label=l --field k=v');
  const status = JSON.parse((await run('status --json')).stdout);
  const exitCodes = [];
  for (const [args, input] of [
    ['run', 'true'],
    ['run', 'false'],
    ['run --rate 0/s'],
    ['wait --limit 1/h --store .'],
    ['run --limit 1/h --on-limit fail', 'true\ntrue'],
    ['run --limit 1/h --on-limit skip', 'true\ntrue'],
    ['exec --timeout 10ms -- sleep 60'],
    ['exec -- /dev/null'],
    ['exec -- ./missing'],
  ])
    exitCodes.push(`${args}${input ? ` < ${JSON.stringify(input)}` : ''}: ${(await run(args, input)).code}`);

  const surface = {
    commands,
    // A flag that takes a value ends in "=".
    flags: flags.map((flag) => flag.replace(' <', '=')),
    configKeys: keysIn(JSON.parse(readFileSync(join(root, 'throttlerc.schema.json'), 'utf8'))),
    variables: matches(readFileSync(join(root, 'docs/flags.md'), 'utf8'), /(THROTTLE_\w+)/g),
    jobVariables: matches((await run('run --fallback env', 'false')).stdout, /^(THROTTLE_\w+)=/gm),
    recordFields: recordFields(records),
    dryRunFields: recordFields(planned),
    statusFields: [status, status.budgets[0], status.budgets[0].limits[0]].flatMap(fieldsOf),
    exitCodes,
    exports: await exportsOf(root),
  };
  await server.close();
  rmSync(cwd, { recursive: true });
  return Object.fromEntries(Object.entries(surface).map(([part, names]) => [part, unique(names)]));
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log(JSON.stringify(await surfaceOf(resolve(process.argv[2])), null, 2));
