import { ReplyError } from 'ioredis';
import { causeOf } from '../support/errors.js';

/**
 * The errors that Redis returns while it starts, fails over or moves a slot. Before version 7, an error inside a script
 * is wrapped in other text.
 */
const TRANSIENT =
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

/**
 * An error's message, safe to print. Redis quotes the arguments of an unknown command, and one may be a password, so
 * they are removed.
 */
export function redisCause(error: unknown): string {
  return causeOf(error).replace(/, with args beginning with.*|\.$/s, '');
}

/** Whether the error is Redis's own answer, as opposed to a connection failure. */
export function isReplyError(error: unknown): boolean {
  return error instanceof ReplyError;
}

/** Whether the error may go away if the command is retried later. */
export function isTransient(error: unknown): boolean {
  return !isReplyError(error) || TRANSIENT.test(redisCause(error));
}

/** The cause of an error and its fix, as two sentences for the user. */
export function explain(error: unknown, usualFix: string): string {
  const cause = redisCause(error);
  return `${cause}. ${FIXES.find(([pattern]) => pattern.test(cause))?.[1] ?? usualFix}.`;
}
