// Says in plain words why TLS failed, and which flag helps.
import type { PeerCertificate } from 'node:tls';
import { causeOf, codeOf } from '../../support/errors.js';

const MAX_SHOWN_NAMES = 3;
const CLIENT_FLAGS = 'Give one with --cert FILE and --key FILE';
const REJECTED = 'the server rejected the client certificate';
export const EXPECTS_TLS = 'the server expects TLS on this port. Try https://';

/**
 * Failures that a retry can't fix, by OpenSSL's name for them. The first match counts. An "alert" is the server's
 * complaint about us, so the alerts come before our own complaints about its certificate.
 */
// biome-ignore format: a table reads best at one row a line
const FAILURES: ReadonlyArray<readonly [RegExp, (cause: string, error: unknown) => string]> = [
  [/ALERT_CERTIFICATE_REQUIRED/, () => `the server requires a client certificate. ${CLIENT_FLAGS}`],
  [/ALERT_CERTIFICATE_EXPIRED/, () => `${REJECTED}, which has expired. Give a current one with --cert`],
  [/ALERT_UNKNOWN_CA/, () => `${REJECTED}, whose issuer it does not know. Check --cert, and add any intermediate certificates to its file`],
  [/ALERT_(\w*CERTIFICATE|ACCESS_DENIED|DECRYPT_ERROR)/, () => `${REJECTED}, or requires one. Check --cert and --key`],
  [/ALERT_(HANDSHAKE_FAILURE|INSUFFICIENT_SECURITY)/, () => 'the server refused the TLS handshake. It may require a client certificate (--cert), or have only outdated ciphers'],
  [/UNRECOGNIZED_NAME/, () => "the server has no certificate for this name. Check the URL's host"],
  [/ALERT_NO_APPLICATION_PROTOCOL/, () => "the server speaks neither HTTP/1.1 nor HTTP/2. Check the URL's port"],
  [/ALERT_PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/, () => 'the server has no version of TLS in common with throttle. For an old server, set NODE_OPTIONS=--tls-min-v1.0'],
  [/LEGACY_RENEGOTIATION|KEY_TOO_SMALL/, () => "the server's TLS is too outdated to be safe, so the server needs an update"],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, () => 'the server does not speak TLS. Try http://'],
  [/ALTNAME/, (_, error) => `the certificate is for another name${namesIn(error)}. Check the URL's host, or use --insecure`],
  [/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/, (cause) => `the server's ${cause}. Check this machine's clock, or use --insecure`],
  [/DEPTH_ZERO_SELF_SIGNED/, () => "the server's certificate is self-signed. Trust it with --cacert FILE, or use --insecure"],
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, () => "the server's certificate is from an issuer that is not trusted. Trust the issuer with --cacert FILE, or use --insecure"],
  [/CERT|INVALID_(CA|PURPOSE)|PATH_LENGTH_EXCEEDED/, (cause) => `the server's certificate is not valid: ${cause}. Check --cacert, or use --insecure`],
];

/** The pages with which servers report a TLS failure after the handshake, with status 400. */
const ERROR_PAGES: ReadonlyArray<readonly [RegExp, string]> = [
  [/<title>\d+ No required SSL certificate was sent/, `the server requires a client certificate. ${CLIENT_FLAGS}`],
  [/<title>\d+ The SSL certificate error/, `${REJECTED}. Check --cert, its issuer and its dates`],
  [
    /plain HTTP request was sent to HTTPS port|HTTP request to an HTTPS server|plain HTTP to an SSL-enabled/,
    EXPECTS_TLS,
  ],
];

/** The names that a certificate has, and the one that it lacks. Node's error has both. */
function namesIn(error: unknown): string {
  const { host, cert } = error as { host?: string; cert?: Partial<PeerCertificate> };
  const listed = [...(cert?.subjectaltname ?? '').matchAll(/(?:^|, )(?:DNS|IP Address):([^,]+)/g)];
  const names = listed.length > 0 ? listed.map(([, name]) => name) : [cert?.subject?.CN ?? []].flat();
  if (!host || names.length === 0) return '';
  // An address counts only among the alternative names, so the common name may be the very host.
  if (names.includes(host)) return `: it has ${host} only as its common name, and not as an alternative name`;
  const more = names.length > MAX_SHOWN_NAMES ? ` and ${names.length - MAX_SHOWN_NAMES} more` : '';
  return ` (${names.slice(0, MAX_SHOWN_NAMES).join(', ')}${more}), and not for ${host}`;
}

/** OpenSSL's reason. If a write failed, the code is only EPROTO, and the reason is inside the message. */
function reasonOf(error: unknown): string | undefined {
  return error instanceof Error ? /:SSL routines:[^:]*:([^:]+)/.exec(error.message)?.[1] : undefined;
}

export function tlsNameOf(error: unknown): string {
  return reasonOf(error)?.toUpperCase().replaceAll(' ', '_') ?? codeOf(error) ?? '';
}

/** Undefined if the error is not about TLS. One that is not in the table, such as a damaged record, may pass. */
export function tlsFailureOf(error: unknown): { error: string; fault: 'final' | 'network' } | undefined {
  const [name, reason, cause] = [tlsNameOf(error), reasonOf(error), causeOf(error).trim()];
  const advice = FAILURES.find(([pattern]) => pattern.test(name))?.[1];
  if (advice) return { error: advice(reason ?? cause, error), fault: 'final' };
  if (/before secure TLS connection/.test(cause))
    return { error: 'the server closed the connection during the TLS handshake', fault: 'network' };
  return reason === undefined ? undefined : { error: `TLS failed: ${reason}`, fault: 'network' };
}

export function tlsAdviceInPage(status: number, text: string): string | undefined {
  return status === 400 ? ERROR_PAGES.find(([pattern]) => pattern.test(text))?.[1] : undefined;
}
