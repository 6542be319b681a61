import { withExistingDatabase } from '../../stores/snapshots.js';
import { UsageError } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';

/** `throttle reset`: deletes what the store holds under one `--name`. */
export async function reset({ settings, console, operands }: Invocation): Promise<number> {
  const name = operands[0] ?? settings.name;
  if (name === undefined)
    throw new UsageError('there is no budget named. Write throttle reset NAME; throttle status lists the names.');
  const hadAny = await withExistingDatabase(settings.store, (database) => database.reset(name));
  if (!settings.quiet)
    console.say(hadAny ? `forgot what ${quote(name)} has used` : `${quote(name)} has nothing to forget`);
  return EXIT.ok;
}
