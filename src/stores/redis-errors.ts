import { ReplyError } from 'ioredis';
import { causeOf } from '../support/errors.js';

/** What Redis answers while it starts, fails over or moves a slot. Before version 7, a script's error is wrapped. */
const PASSING =
  /(^|[ -])(LOADING|BUSY|TRYAGAIN|MASTERDOWN|READONLY|CLUSTERDOWN|NOREPLICAS|NOSCRIPT|MOVED|ASK) |non local key|cluster is down|max number of clients/;

const FIXES: ReadonlyArray<[cause: RegExp, fix: string]> = [
  [/WRONGPASS|NOAUTH|invalid password/, 'Correct the password in --store'],
  [
    /NOPERM|can't run this command|can't access|ACL failure/,
    'Allow the user ~throttle:* +@read +@write +@scripting +time',
  ],
  [/READONLY/, 'It is a replica: give --store the primary, or its sentinels with redis+sentinel://'],
  [/CLUSTERDOWN|TRYAGAIN/, 'Repair the cluster (redis-cli --cluster check), and run again'],
  [/SELECT is not allowed|DB index/, 'Correct or leave out the /DB in --store'],
  [/unknown command .sentinel/i, 'It is no sentinel: give the address of one, or write redis://'],
  [/unknown command .(eval|scan|get)/i, 'If it is a sentinel, write redis+sentinel://HOST:PORT/MASTER'],
  [/no master named/, "Correct the master's name in --store"],
  [/certificate/, 'Use the name in its certificate, and give a private authority in NODE_EXTRA_CA_CERTS'],
];

/** Redis quotes the arguments of a command that it doesn't know, and one may be a password. */
export function redisCause(error: unknown): string {
  return causeOf(error).replace(/, with args beginning with.*|\.$/s, '');
}

export function isReply(error: unknown): boolean {
  return error instanceof ReplyError;
}

/** Whether waiting may mend it. */
export function mayPass(error: unknown): boolean {
  return !isReply(error) || PASSING.test(redisCause(error));
}

/** The cause and the fix, as two sentences. */
export function explain(error: unknown, usualFix: string): string {
  const cause = redisCause(error);
  return `${cause}. ${FIXES.find(([pattern]) => pattern.test(cause))?.[1] ?? usualFix}.`;
}
