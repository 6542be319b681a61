/** A flag, a qualifier like `,fixed`, `@FILE`, or a word with a placeholder, a path or a value in it. */
const CODE = /^(--?[a-zA-Z]|,\w|@\w)|[{/=]|\w[.:]\w/;
/** A word, without the brackets and punctuation of the sentence around it. */
const WORD = /(?<=^|\s)(\(?)(\S+?)((?:'s)?[),;:.]*)(?=\s|$)/g;

/** Puts backticks around what a user would type in a line of help. */
export function markCode(help: string): string {
  return help
    .split(/((?<=^|\s)'[^']+')/)
    .map((part, index) =>
      index % 2
        ? `\`${part}\``
        : part.replace(WORD, (whole, before: string, word: string, after: string): string =>
            CODE.test(word) ? `${before}\`${word}\`${after}` : whole,
          ),
    )
    .join('')
    .replaceAll('` `', ' ');
}
