// npm run bench [-- SECTION...]. The method is in docs/benchmarks.md.
import { cpus, totalmem } from 'node:os';
import { isInstalled } from '../test/support/services.js';
import { accuracy, peers } from './accuracy.js';
import { adapting } from './adapting.js';
import { faults } from './faults.js';
import { proxying } from './proxying.js';
import { scale } from './scale.js';
import { sharing } from './sharing.js';
import { idle, speed } from './speed.js';

const SECTIONS: Record<string, () => Promise<void>> = {
  accuracy,
  peers,
  sharing,
  adapting,
  scale,
  faults,
  proxying,
  speed,
  idle,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
const unknown = names.find((name) => !Object.hasOwn(SECTIONS, name));
const missing = ['curl', 'nginx', 'parallel', 'redis-server', '/usr/bin/time'].filter(
  (program) => !isInstalled(program),
);
if (unknown || missing.length > 0) {
  console.error(
    unknown
      ? `There is no section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`
      : `Not installed: ${missing.join(', ')}. On Debian: apt-get install curl nginx-light parallel redis-server time`,
  );
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`,
);
for (const name of names) {
  console.log(`\n### ${name}\n\n| work | measured | target |\n| --- | --- | --- |`);
  await SECTIONS[name]?.();
}
