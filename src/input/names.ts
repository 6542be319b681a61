// Matches the names of fields and columns loosely, ignoring case and word separators.
import { BadJobError } from '../support/errors.js';
import { quote } from '../support/text.js';

const BETWEEN_DIGITS = /(?<=\p{N})[\s_.,:/-]+(?=\p{N})/gu;
const SEPARATORS = /[\s_]+|(?<=[\p{L}\p{N}\p{M}])[.:/-](?=[\p{L}\p{N}])|(?<=\s)-(?=\s)/gu;
/** Punctuation, a symbol that stands alone, or a symbol before or after a whole word, as in `@id` and `Invoice#`. */
const DECORATION =
  /[()[\]{}:;,'’"/\\&]|\.(?!\p{N})|(?<=^|[\s([])[^\p{L}\p{N}\p{M}\s\0]+(?=$|[\s)\]])|^[#@$](?=\p{L})|(?<=\p{L}{3})[#%*?!\p{Sc}]/gu;

function lowered(name: string): string {
  return name.normalize().toLowerCase().replace(BETWEEN_DIGITS, '\0');
}

/**
 * Normalises a name, so that "User ID", `user_id` and `userId` are equal. `C` and `C++`, `1` and `-1`, or `1_2` and
 * `12` stay different.
 */
export function normalizeName(name: string): string {
  return lowered(name).replace(SEPARATORS, '') || name;
}

/** Also drops the decoration of a column heading, so that "Price ($)" and "E-mail:" become `price` and `email`. */
export function normalizeHeading(name: string): string {
  return lowered(name).replace(DECORATION, ' ').replace(SEPARATORS, '') || name;
}

/** Finds the entry of `names` that best matches `name`. Throws a `BadJobError` if several match equally well. */
export function findName(name: string, names: readonly string[]): string | undefined {
  for (const normalize of [String, normalizeName, normalizeHeading]) {
    // A symbol in the wanted name is deliberate, so `Price ($)` does not find `Price (€)`.
    const wanted = normalize === String ? name : normalizeName(name);
    const matches = names.filter((each) => normalize(each) === wanted);
    if (matches.length > 1)
      throw new BadJobError(
        `${quote(name)} could be ${matches.map(quote).join(' or ')}. Rename one, or use the column's number.`,
      );
    if (matches.length === 1) return matches[0];
  }
  return undefined;
}
