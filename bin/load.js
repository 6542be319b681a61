const { existsSync, readFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { Script } = require('node:vm');

const bundle = join(__dirname, '..', 'dist', 'cli.cjs');

/**
 * Loads the built CLI with the bytecode that the build saved. V8 ignores bytecode from another version of itself.
 * `fetch` has bytecode of its own, which is larger, and would slow the start of the other commands.
 */
exports.load = (command) => {
  const cache = command === 'fetch' ? `${bundle}.fetch.cache` : `${bundle}.cache`;
  if (!existsSync(bundle)) {
    process.stderr.write('throttle: it has not been built. Run npm ci in its folder.\n');
    process.exit(3);
  }
  const script = new Script(`(function (module, require, __filename) {${readFileSync(bundle, 'utf8')}\n})`, {
    filename: bundle,
    cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
  });
  const built = { exports: {} };
  script.runInThisContext()(built, createRequire(bundle), bundle);
  return { main: built.exports.main, script, cache };
};
