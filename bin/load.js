const { existsSync, readFileSync } = require('node:fs');
const Module = require('node:module');
const { join } = require('node:path');
const { Script } = require('node:vm');

/** Node's modules that are slow to load, and that many runs never use. */
const ON_DEMAND = /^(node:)?(child_process|crypto|tty|zlib)$/;

/** Makes a `require` whose slow modules are loaded when one of their exports is first read. */
function lazily(load) {
  return (name) => {
    if (!ON_DEMAND.test(name)) return load(name);
    const get = (_, key, exports) => Object.defineProperty(exports, key, { value: load(name)[key] })[key];
    // The bundle reads `__esModule` as soon as it has required a module.
    return Object.create(new Proxy({}, { get }), { __esModule: { value: false } });
  };
}

// The SQLite driver's detect-libc requires child_process, and with it all of Node's streams, only as a last resort.
const { require: requireNow } = Module.prototype;
Module.prototype.require = function (name) {
  const load = (each) => requireNow.call(this, each);
  return (this?.filename?.endsWith('detect-libc.js') ? lazily(load) : load)(name);
};

/**
 * Loads the built CLI with the bytecode that the build saved. V8 ignores bytecode from another version of itself.
 * `wait` and `exec`, which scripts call again and again, have a smaller bundle. `fetch` has larger bytecode of its own.
 */
exports.load = (command) => {
  const bundle = join(__dirname, '..', 'dist', command === 'wait' || command === 'exec' ? 'single.cjs' : 'cli.cjs');
  const cache = command === 'fetch' ? `${bundle}.fetch.cache` : `${bundle}.cache`;
  if (!existsSync(bundle)) {
    process.stderr.write('throttle: it has not been built. Run npm ci in its folder.\n');
    process.exit(3);
  }
  const script = new Script(`(function (module, require, __filename) {${readFileSync(bundle, 'latin1')}\n})`, {
    filename: bundle,
    cachedData: existsSync(cache) ? readFileSync(cache) : undefined,
  });
  const built = { exports: {} };
  script.runInThisContext()(built, lazily(Module.createRequire(bundle)), bundle);
  return { main: built.exports.main, script, cache };
};
