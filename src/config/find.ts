import { existsSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';

const NAMES = ['.throttlerc.json', '.throttlerc', '.throttlerc.yaml', '.throttlerc.yml'];
const USER_NAMES = ['config.json', 'config.yaml', 'config.yml', ...NAMES];

function ownerOf(path: string): number | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile() ? stats.uid : undefined;
  } catch {
    return undefined;
  }
}

/** Whether a package.json has a `throttle` key. Invalid JSON counts only if it seems to, so other files cause no error. */
function hasThrottleKey(path: string): boolean {
  let text = '';
  try {
    text = readFileSync(path, 'utf8');
    return text.includes('"throttle"') && JSON.parse(text.replace(/^\ufeff/, '')).throttle !== undefined;
  } catch {
    return /"throttle"\s*:\s*\{/.test(text);
  }
}

/** Returns the nearest config file between the folder `start` and the project's root, or else the user's own file. */
export function findConfig(start: string, environment: NodeJS.ProcessEnv): string | undefined {
  const folders = [start];
  for (let folder = start; dirname(folder) !== folder; folder = dirname(folder)) folders.push(dirname(folder));
  const rootBy = (marker: string): number => folders.findIndex((folder) => existsSync(join(folder, marker)));
  const repository = rootBy('.git');
  const root = repository >= 0 ? repository : rootBy('package.json');

  for (const folder of root >= 0 ? folders.slice(0, root + 1) : folders) {
    for (const name of [...NAMES, 'package.json']) {
      const path = join(folder, name);
      const owner = ownerOf(path);
      // A config file can name commands to run. So outside a project, ignore another user's file in a parent like /tmp.
      const isTrusted = root >= 0 || folder === start || owner === (process.getuid?.() ?? owner);
      if (owner !== undefined && isTrusted && (name !== 'package.json' || hasThrottleKey(path))) return path;
    }
  }
  const userFolder = join(environment.XDG_CONFIG_HOME || join(homedir(), '.config'), 'throttle');
  return USER_NAMES.map((name) => join(userFolder, name)).find((path) => ownerOf(path) !== undefined);
}
