/** A substring of a text, and the index at which it starts. */
export type Span = [start: number, value: string];

const PARAMETER_VALUE = /(?<==)[^\s&#"'\\]+/g;
/** An encoded `=`, `:`, `>` or `%`. A value with none of them has no named parts, so it need not be searched. */
const ENCODED_SIGN = /%(3[ADE]|25)/i;
/**
 * A percent escape, or a plus that stands for a space. A plus counts only after JSON's `:` or `,`, since elsewhere it
 * may belong to a token.
 */
const ESCAPE = /%[\da-f]{2}|(?<=%3A|%2C)\+/gi;

/** Decodes each escape to exactly one character, so that positions can be mapped back to the encoded text. */
function decoded(text: string): string {
  return text.replace(ESCAPE, (code) => (code === '+' ? ' ' : String.fromCharCode(Number.parseInt(code.slice(1), 16))));
}

/**
 * Runs `search` on the decoded value of each parameter, such as the URL in `?next=`. Returns the matches as they are
 * written in `text`, still encoded.
 */
export function spansInEncodedValues(text: string, search: (decoded: string) => Span[]): Span[] {
  if (!ENCODED_SIGN.test(text)) return [];
  return [...text.matchAll(PARAMETER_VALUE)].flatMap(({ 0: value, index }) => {
    const spans = ENCODED_SIGN.test(value) ? search(decoded(value)) : [];
    if (spans.length === 0) return [];
    const starts = Array.from(value.matchAll(/%[\da-f]{2}|./gi), (character) => character.index);
    return spans.map(([at, { length }]): Span => {
      const start = starts[at] ?? 0;
      return [index + start, value.slice(start, starts[at + length])];
    });
  });
}
