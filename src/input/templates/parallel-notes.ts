/** GNU parallel's replacement strings, and their equivalents in throttle. */
const EQUIVALENTS: ReadonlyArray<readonly [theirs: string, inCommand: string, inPath: string]> = [
  ['{/}', '{basename}', '{basename}'],
  ['{/.}', '{stem}', '{stem}'],
  ['{//}', '{dirname}', '{+dirname}'],
  ['{.}', '{dirname}/{stem}', '{+dirname}/{stem}'],
];

/**
 * Notes for the user about GNU parallel's replacement strings in `words`. They stay plain text, as a command may mean
 * them literally. `flag` is the flag that the words came from, if they are not the command.
 */
export function parallelNotes(words: readonly string[], flag?: string): string[] {
  return EQUIVALENTS.filter(([theirs]) => words.some((word) => word.includes(theirs))).map(
    ([theirs, inCommand, inPath]) =>
      `${theirs} in ${flag ?? 'the command'} is plain text here. For what it means in GNU parallel, write ${flag === '--url' || flag === '--output' ? inPath : inCommand}.`,
  );
}

/** A note for the user if the command has GNU parallel's `:::` or `::::`, which are plain arguments in throttle. */
export function listSeparatorNote(words: readonly string[]): string | undefined {
  const separator = words.find((word) => /^::::?\+?$/.test(word));
  if (separator === undefined) return undefined;
  const fix = separator.startsWith('::::')
    ? 'Name its file before the --, like: throttle run list.txt -- echo {}'
    : "Give it on stdin or in a file, like: printf '%s\\n' a b | throttle run -- echo {}";
  return `the ${separator} is plain text here, and starts no list as it does in GNU parallel. ${fix}`;
}
