#!/usr/bin/env node
// CommonJS, because Node's ES module loader alone takes a tenth of a `throttle wait`.
require('./load.js').load().main(process.argv.slice(2));
