// Builds the package when npm installs it from a clone or from a git URL. It is plain JavaScript because it may have
// to install tsx first.
//
// npm prepares a git URL by running `npm install` in a temporary clone. Under `npm install -g`, that second npm inherits
// --global, so it installs no devDependencies, and puts a link to the clone where the package is about to be unpacked.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Through the link, npm would unpack the package into the clone, delete the clone, and report success.
 *
 * Making the link also throws away the dependencies that were unpacked by then. That is why package.json has
 * `bundleDependencies`: npm finishes a package that bundles anything before it starts on its dependencies.
 */
function replaceLinkToClone() {
  const { npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  const here = realpathSync('.');
  // `npm link` and `npm install -g .` make the same link on purpose, to a folder that stays.
  if (!prefix || !/[\\/]_cacache[\\/]tmp[\\/]git-clone/.test(here)) return;
  const installed = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (!existsSync(installed) || realpathSync(installed) !== here) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

const environment = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location|prefix|omit|dry_run)$/i.test(name)),
);
// `npm pack --json` needs stdout for itself.
const npm = (...args) =>
  execFileSync(process.execPath, [process.env.npm_execpath, ...args], { env: environment, stdio: ['ignore', 2, 2] });

if (!existsSync('node_modules/tsx')) npm('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
npm('run', '--silent', 'build');
replaceLinkToClone();
