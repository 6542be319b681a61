// What a call through `wrap` costs, beside the first release, which is built from the repository's history.
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { launch, median, newPath, report } from './harness.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const FIRST_RELEASE = 'df8990d';
const CALLS = 200_000;
const ROUNDS = 5;

async function buildFirstRelease(): Promise<string> {
  const folder = newPath();
  mkdirSync(folder);
  const archive = execFileSync('git', ['archive', FIRST_RELEASE, 'src'], { cwd: ROOT, maxBuffer: 1 << 26 });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const outfile = join(folder, 'index.mjs');
  await build({
    entryPoints: [join(folder, 'src/index.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['libsql', 'ioredis'],
  });
  return outfile;
}

async function microsecondsPerCall(library: string, atOnce: number): Promise<number> {
  const script = `const limiter = (await import(${JSON.stringify(library)})).createLimiter({ limit: '100000000/s' });
    const call = limiter.wrap(async (value) => value);
    const before = process.cpuUsage();
    let left = ${CALLS};
    await Promise.all(Array.from({ length: ${atOnce} }, async () => { while (left-- > 0) await call(left); }));
    const { user, system } = process.cpuUsage(before);
    console.log((user + system) / ${CALLS});`;
  const { code, stdout, stderr } = await launch([process.execPath, '--input-type=module', '-e', script], true).ended;
  if (code !== 0) throw new Error(stderr);
  return Number(stdout);
}

export async function wrapping(): Promise<void> {
  const libraries = [join(ROOT, 'dist/index.js'), await buildFirstRelease()];
  for (const atOnce of [1, 100]) {
    const costs: number[][] = libraries.map(() => []);
    for (let round = 0; round < ROUNDS; round++)
      for (const [index, library] of libraries.entries())
        costs[index]?.push(await microsecondsPerCall(library, atOnce));
    const [ours = 0, first = 0] = costs.map(median);
    report(
      `CPU for a call through \`wrap\`, ${atOnce} at a time, beside the first release`,
      `${ours.toFixed(1)} µs and ${first.toFixed(1)} µs, ${(ours / first).toFixed(2)} ×`,
      '≤ 1.3',
      ours / first <= 1.3,
    );
  }
}
