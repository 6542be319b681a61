#!/usr/bin/env node
// CommonJS, because Node's ES module loader alone takes a tenth of a `throttle wait`.
if (process.versions.bun) {
  // Its child processes and streams differ from Node's in ways that lose output.
  process.stderr.write('throttle: it does not work on Bun. Run it with Node 20.18.1 or later.\n');
  process.exit(3);
}
require('./load.js').load(process.argv[2]).main(process.argv.slice(2));
