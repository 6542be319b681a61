const PLAIN_WORDS = /^[\w@%+:,./-]+( +[\w@%+=:,./-]+)*$/;
/** What some /bin/sh does itself, perhaps in another way than a program of that name. */
const SHELLS_OWN = new Set(
  `. : alias bg bind break builtin caller case cd chdir command compgen complete continue coproc declare dirs disown do
   done echo elif else enable esac eval exec exit export false fc fg fi for function getopts hash help history if in jobs
   kill let local logout mapfile popd print printf pushd pwd read readarray readonly return select set shift shopt source
   suspend test then time times trap true type typeset ulimit umask unalias unset until wait while`.split(/\s+/),
);

/** The words of a script that is one program and its arguments. As in make, it needs no shell, which saves a process. */
export function plainWordsOf(script: string): string[] | undefined {
  const words = PLAIN_WORDS.test(script) ? script.split(/ +/) : undefined;
  return words && !SHELLS_OWN.has(words[0] ?? '') ? words : undefined;
}
