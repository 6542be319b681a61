/** GNU parallel's replacement strings, and what does their work here. */
const COUNTERPARTS: ReadonlyArray<readonly [theirs: string, inCommand: string, inPath: string]> = [
  ['{/}', '{basename}', '{basename}'],
  ['{/.}', '{stem}', '{stem}'],
  ['{//}', '{dirname}', '{+dirname}'],
  ['{.}', '{dirname}/{stem}', '{+dirname}/{stem}'],
];

/** They stay text, since a command may mean them so. `place` is a flag, or else a command is meant. */
export function parallelNotes(words: readonly string[], place?: string): string[] {
  return COUNTERPARTS.filter(([theirs]) => words.some((word) => word.includes(theirs))).map(
    ([theirs, inCommand, inPath]) =>
      `${theirs} in ${place ?? 'the command'} is plain text here. For what it means in GNU parallel, write ${place === '--url' || place === '--output' ? inPath : inCommand}.`,
  );
}

/** GNU parallel takes its list after `:::`, or from the files after `::::`. Here they are words like any other. */
export function listSeparatorNote(words: readonly string[]): string | undefined {
  const separator = words.find((word) => /^::::?\+?$/.test(word));
  if (separator === undefined) return undefined;
  const fix = separator.startsWith('::::')
    ? 'Name its file before the --, like: throttle run list.txt -- echo {}'
    : "Give it on stdin or in a file, like: printf '%s\\n' a b | throttle run -- echo {}";
  return `the ${separator} is plain text here, and starts no list as it does in GNU parallel. ${fix}`;
}
