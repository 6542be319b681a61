// `throttle fetch` with no flags, in simulation. Every case is printed.
import { ANNOUNCED, BLIND, casesOf, GRID_LINKS, runCase } from '../test/support/grid.js';
import { report } from './harness.js';

interface Target {
  name: string;
  servers: typeof BLIND;
  good: { refused: number; ratio: number; share: number };
  worst: { refused: number; ratio: number };
}

const TARGETS: Target[] = [
  {
    name: 'headers',
    servers: ANNOUNCED,
    good: { refused: 0, ratio: 1.1, share: 0.85 },
    worst: { refused: 0, ratio: 1.5 },
  },
  {
    name: 'no quota headers',
    servers: BLIND,
    good: { refused: 0.03, ratio: 1.15, share: 0.75 },
    worst: { refused: 0.06, ratio: 1.4 },
  },
];

function percent(share: number): string {
  return `${Number((100 * share).toFixed(1))}%`;
}

async function measure({ name, servers, good, worst }: Target): Promise<void> {
  const results: Array<Awaited<ReturnType<typeof runCase>>> = [];
  for (const each of casesOf(servers)) {
    results.push(await runCase({ ...each, seed: Number(process.env.SEED ?? 1) }));
    if (each.link !== GRID_LINKS.at(-1)) continue;
    const cells = results
      .slice(-GRID_LINKS.length)
      .map(({ refused, ratio, isDone }) => `${percent(refused)}, ${ratio.toFixed(2)} ×${isDone ? '' : ', not done'}`);
    report(`${each.dialect}, ${each.policy} ${each.limit}/${each.seconds}s: near link; far link`, cells.join('; '));
  }
  const goodCount = results.filter(
    ({ isDone, refused, ratio }) => isDone && refused <= good.refused && ratio <= good.ratio,
  ).length;
  report(
    `${name}: cases within ${percent(good.refused)} refused and ${good.ratio} ×`,
    `${goodCount} of ${results.length}`,
    `≥ ${percent(good.share)}`,
    goodCount >= good.share * results.length,
  );
  const refused = Math.max(...results.map((each) => each.refused));
  const ratio = Math.max(...results.map((each) => each.ratio));
  const undone = results.filter(({ isDone }) => !isDone).length;
  report(
    `${name}: the worst`,
    `${undone} not done, ${percent(refused)} refused, ${ratio.toFixed(2)} ×`,
    `0, ≤ ${percent(worst.refused)}, ≤ ${worst.ratio}`,
    undone === 0 && refused <= worst.refused && ratio <= worst.ratio,
  );
}

export async function grid(): Promise<void> {
  for (const target of TARGETS) await measure(target);
}
