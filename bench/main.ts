// npm run bench [-- SECTION...]. The method is in docs/benchmarks.md.
import { cpus, totalmem } from 'node:os';
import { accuracy, peers } from './accuracy.js';
import { adapting } from './adapting.js';
import { batches } from './batches.js';
import { cache } from './cache.js';
import { downloads } from './downloads.js';
import { faults } from './faults.js';
import { grid } from './grid.js';
import { limiters } from './limiters.js';
import { models } from './models.js';
import { missingOf, type Need } from './needs.js';
import { pace, sockets } from './pace.js';
import { pages } from './pages.js';
import { picking } from './picking.js';
import { polling } from './polling.js';
import { proxying } from './proxying.js';
import { scale } from './scale.js';
import { sharing } from './sharing.js';
import { slots } from './slots.js';
import { idle, speed } from './speed.js';
import { uploads } from './uploads.js';
import { workbooks } from './workbooks.js';

const SECTIONS: Record<string, { measure(): Promise<void>; needs: Need[] }> = {
  accuracy: { measure: accuracy, needs: ['curl', 'nginx-light'] },
  peers: { measure: peers, needs: ['curl', 'parallel'] },
  sharing: { measure: sharing, needs: ['redis-server'] },
  slots: { measure: slots, needs: ['redis-server'] },
  adapting: { measure: adapting, needs: ['nginx-light'] },
  limiters: {
    measure: limiters,
    needs: ['haproxy', 'nginx-light', 'python3-djangorestframework', 'python3-flask-limiter'],
  },
  grid: { measure: grid, needs: [] },
  pace: { measure: pace, needs: [] },
  sockets: { measure: sockets, needs: ['curl', 'nginx-light', 'time'] },
  pages: { measure: pages, needs: ['python3-djangorestframework', 'time'] },
  picking: { measure: picking, needs: ['time'] },
  workbooks: { measure: workbooks, needs: ['time'] },
  cache: { measure: cache, needs: ['time'] },
  batches: { measure: batches, needs: ['time'] },
  polling: { measure: polling, needs: [] },
  models: { measure: models, needs: ['redis-server'] },
  scale: { measure: scale, needs: ['nginx-light', 'time'] },
  faults: { measure: faults, needs: ['curl', 'nginx-light', 'time'] },
  downloads: { measure: downloads, needs: ['nginx-light'] },
  uploads: { measure: uploads, needs: ['curl', 'time'] },
  proxying: { measure: proxying, needs: ['nginx-light'] },
  speed: { measure: speed, needs: ['curl', 'nginx-light', 'parallel', 'time'] },
  idle: { measure: idle, needs: [] },
};

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
const unknown = names.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown !== undefined)
  refuse(`There is no section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`);
const missing = missingOf(names.flatMap((name) => SECTIONS[name]?.needs ?? []));
if (missing.length > 0)
  refuse(`Not installed, or not on the PATH: ${missing.join(', ')}. On Debian: apt-get install ${missing.join(' ')}`);

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`,
);
for (const name of names) {
  console.log(`\n### ${name}\n\n| work | measured | target |\n| --- | --- | --- |`);
  await SECTIONS[name]?.measure();
}
