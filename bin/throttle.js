#!/usr/bin/env node
const built = new URL('../dist/cli.js', import.meta.url).href;
const { main } = await import(built).catch((error) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  process.stderr.write('throttle: it has not been built. Run npm ci in its folder.\n');
  process.exit(3);
});
await main(process.argv.slice(2));
