// Bundles the CLI and the library into dist/. A bundle loads several times faster than the packages that go into it.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type BuildOptions, build, type Plugin } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const shared: BuildOptions = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  external: ['libsql', 'ioredis', 'cosmiconfig', 'socks', 'tough-cookie', 'yauzl', 'saxes', 'numfmt'],
  logLevel: 'warning',
};
const commonJs = {
  ...shared,
  format: 'cjs',
  minifyWhitespace: true,
  lineLimit: 200,
  legalComments: 'none',
  metafile: true,
} satisfies BuildOptions;
// undici has a file of its own, which only a request loads. It gets only the parts that we use: loading the whole
// package, with its fetch and WebSocket, takes a fifth of a short run.
const undici = await build({
  ...commonJs,
  stdin: {
    resolveDir: '.',
    contents: `exports.Client = require('undici/lib/dispatcher/client.js');
      exports.buildConnector = require('undici/lib/core/connect.js');
      exports.Client.prototype.connect = require('undici/lib/api/api-connect.js');`,
  },
  outfile: 'dist/undici.cjs',
});
const cliOptions = {
  ...commonJs,
  entryPoints: ['src/cli/main.ts'],
  define: { 'import.meta.url': '__filename' },
  supported: { 'dynamic-import': false },
} satisfies BuildOptions;

/** Leaves the imports that match out of a bundle. At run time, `path` is required in their place. */
function leaveOut(filter: RegExp, path: string): Plugin {
  return { name: path, setup: ({ onResolve }) => onResolve({ filter }, () => ({ path, external: true })) };
}

// The console decides on colour itself. Chalk's own look at the terminal would load Node's streams.
const noColourCheck: Plugin = {
  name: 'no-colour-check',
  setup: ({ onLoad }) =>
    onLoad({ filter: /chalk.source.vendor.supports-color/ }, () => ({ contents: 'export default {};' })),
};

const cli = await build({
  ...cliOptions,
  outfile: 'dist/cli.cjs',
  plugins: [leaveOut(/^undici$/, './undici.cjs'), noColourCheck],
});
// `wait` and `exec` reach none of these.
const UNUSED_BY_SINGLE =
  /\/(commands\/(list|pipe|status|reset|proxy|completion)|http\/executor|report\/report|terminal-view)\.js$/;
await build({
  ...cliOptions,
  outfile: 'dist/single.cjs',
  plugins: [leaveOut(UNUSED_BY_SINGLE, './only-in-cli.cjs'), noColourCheck],
});
// ASCII is read without decoding. esbuild has escaped all but regular expressions and tagged templates.
for (const bundle of ['dist/cli.cjs', 'dist/single.cjs']) {
  const escaped = (sign: string): string => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync(bundle, readFileSync(bundle, 'utf8').replace(/[\u0080-\uffff]/g, escaped));
}
await build({
  ...shared,
  entryPoints: ['src/index.ts'],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  format: 'esm',
  splitting: true,
});

// Node 20 can't `require` an ES module.
await build({ ...cliOptions, entryPoints: ['src/index.ts'], outfile: 'dist/index.cjs' });

/**
 * V8 compiles a function when it is first called, so the bytecode is saved after a real run, which `start` begins. V8
 * rejects bytecode that was saved under other flags, so the run may not set any.
 */
function warmUp(args: string[], start = 'main(args);', input = ''): void {
  const code = `require('node:v8').setFlagsFromString = () => {};
    const args = process.argv.slice(1);
    const { main, script, cache } = require('./bin/load.js').load(args[0]);
    process.on('exit', () => require('node:fs').writeFileSync(cache, script.createCachedData()));
    ${start}`;
  spawnSync(process.execPath, ['-e', code, ...args], { env: {}, input, timeout: 60_000, killSignal: 'SIGKILL' });
}

const scratch = mkdtempSync(join(tmpdir(), 'throttle-build-'));
warmUp(['wait', '--no-config', '--limit', '1/s', '--store', join(scratch, 'store')]);
warmUp(['run', '--no-config'], undefined, 'true');
warmUp(
  ['fetch', '--no-config'],
  `const server = require('node:http').createServer((_, response) => response.end('ok'));
  server.listen(0, '127.0.0.1', () => main([...args, 'http://127.0.0.1:' + server.address().port]));`,
);
rmSync(scratch, { recursive: true });

const packages = new Set(
  Object.keys({ ...cli.metafile.inputs, ...undici.metafile.inputs }).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  ),
);
const notices = [...packages].sort().map((folder): string => {
  const licence = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  const { name, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  return `${name}\n\n${licence ? readFileSync(join(folder, licence), 'utf8').trim() : license}\n`;
});
writeFileSync('dist/THIRD-PARTY-LICENSES.txt', notices.join('\n---\n\n'));

if (!process.argv.includes('--no-types')) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '-p', 'scripts/tsconfig.types.json'], { stdio: 'inherit' });
  // TypeScript takes a declaration's kind of module from the nearest package.json.
  cpSync('dist/types', 'dist/types-cjs', { recursive: true });
  writeFileSync('dist/types-cjs/package.json', '{ "type": "commonjs" }\n');
}
