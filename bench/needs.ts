// What sections need from the system, by the name of its Debian package.
import { hasPythonModule } from '../test/support/limiters.js';
import { isInstalled } from '../test/support/services.js';

const IS_PRESENT = {
  curl: () => isInstalled('curl'),
  haproxy: () => isInstalled('haproxy'),
  'nginx-light': () => isInstalled('nginx'),
  parallel: () => isInstalled('parallel'),
  'python3-djangorestframework': () => hasPythonModule('rest_framework'),
  'python3-flask-limiter': () => hasPythonModule('flask_limiter'),
  'redis-server': () => isInstalled('redis-server'),
  time: () => isInstalled('/usr/bin/time'),
} satisfies Record<string, () => boolean>;

export type Need = keyof typeof IS_PRESENT;

export function missingOf(needs: readonly Need[]): Need[] {
  return [...new Set(needs)].filter((need) => !IS_PRESENT[need]()).sort();
}
