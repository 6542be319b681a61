// What to write in place of a flag of curl or GNU parallel. A row is read only for a flag that `throttle` lacks.
import { OPTIONS } from '../config/options.js';

type Row = readonly [flags: string, advice: string];

const NOT_NEEDED = 'Leave it out:';

// biome-ignore format: a table reads best at one row a line
const CURL: readonly Row[] = [
  ['-m --max-time', 'Write --timeout, like --timeout 30s'],
  ['--connect-timeout', 'Connecting ends after 10s. To limit a whole attempt, write --timeout, like --timeout 5s'],
  ['-y -Y --speed-time --speed-limit', 'A request ends after 2m of silence. For another limit, write --timeout'],
  ['--retry', 'Write --retries N'],
  ['--retry-all-errors --retry-connrefused', 'Network errors are retried already. For others, write --retry-on, like --retry-on network,5xx,404'],
  ['--retry-max-time', 'Write --retries N, or --max-outage, like --max-outage 2m'],
  ['-Z --parallel --parallel-immediate --parallel-max', 'Requests run in parallel already. Write -j N for how many'],
  ['--limit-rate', 'Requests are limited, and not bytes. Write --rate, like --rate 10/s'],
  ['-I --head', 'Write -X HEAD --json, whose records have the headers'],
  ['-i --include --show-headers -D --dump-header', 'Write --json, whose records have the status and the headers'],
  ['-w --write-out', 'Write --json, or a column like --column code=job:status'],
  ['--data-raw --data-binary --data-ascii', 'Write -d TEXT or -d @FILE'],
  ['--data-urlencode', "Write -d 'name={column}' with --url, which encodes the values that it fills in"],
  ['-G --get --url-query', "Put the query in the URL, like --url 'https://example.com/search?q={}'"],
  ['--form-string', 'Write -F NAME=VALUE'],
  ['-b --cookie', "Write -H 'Cookie: name=value'"],
  ['-c --cookie-jar --junk-session-cookies', "Cookies last only for one job's redirects. To send one, write -H 'Cookie: name=value'"],
  ['-e --referer', "Write -H 'Referer: URL'"],
  ['-r --range', "Write -H 'Range: bytes=0-99'"],
  ['-z --time-cond --etag-save --etag-compare', 'Write --cache FILE --cache-for D, which asks only for what has changed'],
  ['--oauth2-bearer', "Write -H 'Authorization: Bearer TOKEN'"],
  ['--basic --anyauth', `${NOT_NEEDED} -u USER:PASSWORD uses Basic authentication`],
  ['-n --netrc --netrc-file --netrc-optional', 'Write -u USER:PASSWORD, or set THROTTLE_USER'],
  ['--digest --ntlm --negotiate --aws-sigv4 --http3 --http3-only --resolve --connect-to --interface --pinnedpubkey', 'There is nothing like it, so run curl itself: throttle run urls.txt -- curl -fsS … {}'],
  ['-x --proxy --preproxy -U --proxy-user', 'Set https_proxy or http_proxy, like https_proxy=http://USER:PASSWORD@HOST:3128'],
  ['--socks4 --socks4a --socks5 --socks5-hostname', 'Set all_proxy, like all_proxy=socks5://HOST:1080'],
  ['--noproxy', 'Set no_proxy'],
  ['--capath', 'Set SSL_CERT_DIR, or write --cacert FILE'],
  ['--pass', 'Write --cert FILE:PASSWORD'],
  ['--cert-type --key-type', `${NOT_NEEDED} --cert tells PEM from PKCS#12 by itself`],
  ['--http1.0 --http1.1 --http2 --http2-prior-knowledge', `${NOT_NEEDED} HTTP/1.1 is used, or HTTP/2 if the server speaks nothing else`],
  ['-1 --tlsv1 --tlsv1.2 --tlsv1.3 --ssl --ssl-reqd', `${NOT_NEEDED} https:// uses TLS 1.2 or later`],
  ['-4 -6 --ipv4 --ipv6', `${NOT_NEEDED} all of a host's addresses are tried`],
  ['-C --continue-at', 'Write --resume FILE, which also continues broken downloads'],
  ['-J --remote-header-name --remote-name-all', "Write -O, which names every file after its URL, or a template like -o '{#}.pdf'"],
  ['--create-dirs', `${NOT_NEEDED} the folders of -o are always made`],
  ['-g --globoff', `${NOT_NEEDED} brackets in a URL are never expanded`],
  ['--max-redirs --location-trusted', 'Up to 10 redirects are followed, and credentials stay with their origin. To stop at a redirect, write --accept 301,302'],
  ['--fail-with-body', 'Write --json, whose records have the bodies of failures, or --accept, like --accept 404'],
  ['--fail-early', 'Write --max-failures 1'],
  ['-# --progress-bar', `${NOT_NEEDED} the meter is shown by default`],
  ['--no-progress-meter', 'Write --no-progress'],
  ['-N --no-buffer', `${NOT_NEEDED} a response is printed when it is complete`],
  ['--trace --trace-ascii --trace-time', 'Write -v'],
  ['-K', 'Put the options in .throttlerc.json, or write --config FILE'],
];

// biome-ignore format: a table reads best at one row a line
const PARALLEL: readonly Row[] = [
  ['--delay', 'Write --rate, like --rate 2/s for a delay of 0.5'],
  ['-P --max-procs', 'Write -j N'],
  ['-a --arg-file', 'Give the file as an argument: throttle run FILE -- COMMAND {}'],
  ['-n -N -m --max-args --max-replace-args --max-lines --xargs', 'Write --batch N, or nothing for one line a command'],
  ['-I -i --replace', `${NOT_NEEDED} the placeholder is always {}`],
  ['-C --colsep --csv', 'Write --format csv or --format tsv, and name columns like {login}'],
  ['--joblog --resume-failed --retry-failed', 'Write --resume FILE to skip what is done, --failed FILE for the failures, or --json for a log'],
  ['--halt --halt-on-error', 'Write --max-failures N'],
  ['--results --res --files', "Write -o, like -o 'out/{#}.txt', or --json"],
  ['--bar --eta --progress', `${NOT_NEEDED} the meter is shown by default`],
  ['--tagstring --tag-string --ctag', "Write --tag, which starts each line with the job's input"],
  ['--ungroup --linebuffer --lb', 'Write --line-buffer, in throttle run'],
  ['--group', `${NOT_NEEDED} a job's output is printed whole, when the job has ended`],
  ['--dryrun', 'Write --dry-run'],
  ['--keeporder', 'Write --keep-order'],
  ['-t', 'Write -v'],
  ['-r --no-run-if-empty', `${NOT_NEEDED} blank lines are skipped`],
  ['--quote', `${NOT_NEEDED} no shell reads the command after --`],
  ['--will-cite --citation --no-notice --gnu --plus', 'Leave it out'],
  ['--shuf', 'Shuffle the input: shuf FILE | throttle run …'],
  ['--workdir --wd', "Change the folder in the command: -- sh -c 'cd \"$1\" && …' _ {}"],
  ['--env', `${NOT_NEEDED} commands get the whole environment`],
  ['--pipe --pipepart --pipe-part --block', "A job gets no part of stdin. Write --batch N to pass N lines as arguments"],
  ['--semaphore --semaphorename --id', 'Write throttle exec --name NAME, with a limit'],
  ['--sshlogin --sshloginfile --slf --onall --nonall', 'Run throttle on each machine, with --shard I/N and a shared --store'],
  ['--load --memfree --nice', 'Write -j N to run fewer jobs at once'],
];

const TOOLS = [
  { name: 'curl', rows: CURL },
  { name: 'GNU parallel', rows: PARALLEL },
];

/**
 * The message for an unknown flag. `typed` may be the rest of a bundle, whose first letter is then the unknown one.
 * `general` is the parser's own message. Where both tools have the flag, `fetch` takes it for curl's.
 */
export function adviceOnFlag(typed: string, command: 'run' | 'fetch', general: string): string {
  if (OPTIONS.some(({ flag }) => flag === `-${typed}`)) return `unknown option '${typed}'. Did you mean -${typed}?`;
  const flag = typed.startsWith('--') ? typed : typed.slice(0, 2);
  for (const { name, rows } of command === 'fetch' ? TOOLS : [...TOOLS].reverse()) {
    const advice = rows.find(([flags]) => flags.split(' ').includes(flag))?.[1];
    if (advice) return `${flag} is a flag of ${name}, and not of throttle. ${advice}.`;
  }
  if (general.includes('Did you mean')) return general;
  return `unknown option '${flag}'. If it is a program's own flag, run that program: throttle run FILE -- PROGRAM ${flag} {}.`;
}
