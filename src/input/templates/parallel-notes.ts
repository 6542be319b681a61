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
      `${theirs} in ${place ?? 'the command'} is plain text here. For what it means in GNU parallel, write ${place ? inPath : inCommand}.`,
  );
}
