/** A part of a text, and where it starts. */
export type Place = [start: number, value: string];

const PARAMETER_VALUE = /(?<==)[^\s&#"'\\]+/g;
/** `=`, `:`, `>` or `%`. A value with none of them has no named parts. */
const ENCODED_SIGN = /%(3[ADE]|25)/i;
/** A plus is a space only between the parts of JSON. Elsewhere it may belong to a token. */
const ESCAPE = /%[\da-f]{2}|(?<=%3A|%2C)\+/gi;

/** One character for each escape, so that places can be counted back. */
function decoded(text: string): string {
  return text.replace(ESCAPE, (code) => (code === '+' ? ' ' : String.fromCharCode(Number.parseInt(code.slice(1), 16))));
}

/** Searches the decoded values of parameters, such as the URL in `?next=`. Gives what is found as `text` writes it. */
export function placesInEncodedValues(text: string, search: (decoded: string) => Place[]): Place[] {
  if (!ENCODED_SIGN.test(text)) return [];
  return [...text.matchAll(PARAMETER_VALUE)].flatMap(({ 0: value, index }) => {
    const places = ENCODED_SIGN.test(value) ? search(decoded(value)) : [];
    if (places.length === 0) return [];
    const starts = Array.from(value.matchAll(/%[\da-f]{2}|./gi), (character) => character.index);
    return places.map(([at, { length }]): Place => {
      const start = starts[at] ?? 0;
      return [index + start, value.slice(start, starts[at + length])];
    });
  });
}
