/** Headers whose value is not a list. If one is repeated, a server must pick one value or reject the request. */
const SINGLE_VALUED =
  /^(content-(type|range|location|disposition|md5)|(proxy-)?authorization|host|user-agent|referer|origin|from|date|range|if-(range|(un)?modified-since)|max-forwards|idempotency-key|(x-)?api-key)$/i;

/**
 * A warning for each header that is given more than once but can have only one value. The warnings never quote a value.
 */
export function repeatedHeaderNotes(
  headers: ReadonlyArray<readonly [name: string, value: string | string[]]>,
): string[] {
  const names = headers
    .flatMap(([name, values]) => [values].flat().map(() => name.toLowerCase()))
    .filter((name) => SINGLE_VALUED.test(name));
  return [...new Set(names)]
    .filter((name) => names.indexOf(name) !== names.lastIndexOf(name))
    .map(
      (name) =>
        `the header ${name} is given more than once, but can have only one value, so the server may not use the one that you mean. Keep one.`,
    );
}
