import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { hasPythonModule } from './limiters.js';
import { isInstalled } from './services.js';

export default function setup() {
  const builtAt = existsSync('dist/cli.cjs') ? statSync('dist/cli.cjs').mtimeMs : 0;
  const isStale = readdirSync('src', { recursive: true }).some((path) => statSync(`src/${path}`).mtimeMs > builtAt);
  if (isStale) execFileSync('npm', ['run', '--silent', 'build'], { stdio: 'inherit' });

  const missing = [
    'redis-server',
    'curl',
    'openssl',
    'script',
    'zsh',
    'fish',
    'haproxy',
    'chromium',
    'nginx',
    'nghttpd',
  ].filter((program) => !isInstalled(program));
  if (!hasPythonModule('flask_limiter')) missing.push('python3-flask-limiter');
  if (!hasPythonModule('werkzeug')) missing.push('python3-werkzeug');
  if (missing.length === 0) return;
  if (process.env.REQUIRE_ALL_TESTS) throw new Error(`Not installed, so tests would be skipped: ${missing.join(', ')}`);
  return () => console.warn(`\nNOTE: the tests that need ${missing.join(', ')} were skipped. Install them to run all.`);
}
