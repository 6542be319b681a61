const PLAIN_WORDS = /^[\w@%+:,./-]+( +[\w@%+=:,./-]+)*$/;
/** Keywords and builtins of common /bin/sh shells. A builtin may behave differently from a program of the same name. */
const SHELL_BUILTINS = new Set(
  `. : alias bg bind break builtin caller case cd chdir command compgen complete continue coproc declare dirs disown do
   done echo elif else enable esac eval exec exit export false fc fg fi for function getopts hash help history if in jobs
   kill let local logout mapfile popd print printf pushd pwd read readarray readonly return select set shift shopt source
   suspend test then time times trap true type typeset ulimit umask unalias unset until wait while`.split(/\s+/),
);

/**
 * Splits a script into arguments if it is just a program with plain arguments. As in make, such a script can run
 * without a shell, which saves a process. Returns undefined if a shell is needed.
 */
export function plainWordsOf(script: string): string[] | undefined {
  const words = PLAIN_WORDS.test(script) ? script.split(/ +/) : undefined;
  return words && !SHELL_BUILTINS.has(words[0] ?? '') ? words : undefined;
}
