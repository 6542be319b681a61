// Builds the package when npm installs it from a clone or from a git URL. It is plain JavaScript because it may have
// to install tsx first: `npm install -g` of a git URL runs it without the devDependencies (npm/cli#8440).
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const environment = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location|prefix|omit|dry_run)$/i.test(name)),
);
// `npm pack --json` needs stdout for itself.
const npm = (...args) =>
  execFileSync(process.execPath, [process.env.npm_execpath, ...args], { env: environment, stdio: ['ignore', 2, 2] });

if (!existsSync('node_modules/tsx')) npm('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
npm('run', '--silent', 'build');
