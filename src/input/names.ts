// When two names are the same name.
import { BadJobError } from '../support/errors.js';
import { quote } from '../support/text.js';

const BETWEEN_DIGITS = /(?<=\p{N})[\s_.,:/-]+(?=\p{N})/gu;
const SEPARATORS = /[\s_]+|(?<=[\p{L}\p{N}\p{M}])[.:/-](?=[\p{L}\p{N}])|(?<=\s)-(?=\s)/gu;
/** Punctuation, a sign that stands alone, and a mark before or after a whole word, as in `@id` and `Invoice#`. */
const DECORATION =
  /[()[\]{}:;,'’"/\\&]|\.(?!\p{N})|(?<=^|[\s([])[^\p{L}\p{N}\p{M}\s\0]+(?=$|[\s)\]])|^[#@$](?=\p{L})|(?<=\p{L}{3})[#%*?!\p{Sc}]/gu;

function lowered(name: string): string {
  return name.normalize().toLowerCase().replace(BETWEEN_DIGITS, '\0');
}

/** "User ID", `user_id` and `userId` are one name. `C` and `C++`, `1` and `-1`, or `1_2` and `12` are not. */
export function plainName(name: string): string {
  return lowered(name).replace(SEPARATORS, '') || name;
}

/** The same for a heading that a person wrote, where "Price ($)" and "E-mail:" are `price` and `email`. */
export function plainHeading(name: string): string {
  return lowered(name).replace(DECORATION, ' ').replace(SEPARATORS, '') || name;
}

/** The name as it is written in `names`. Throws a `BadJobError` if several fit equally well. */
export function findName(name: string, names: readonly string[]): string | undefined {
  for (const plain of [String, plainName, plainHeading]) {
    // A sign in the wanted name was meant, so `Price ($)` does not find `Price (€)`.
    const wanted = plain === String ? name : plainName(name);
    const fitting = names.filter((each) => plain(each) === wanted);
    if (fitting.length > 1)
      throw new BadJobError(
        `${quote(name)} could be ${fitting.map(quote).join(' or ')}. Rename one, or use the column's number.`,
      );
    if (fitting.length === 1) return fitting[0];
  }
  return undefined;
}
