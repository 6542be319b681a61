// Checks the contents of `--cert`, `--key` and `--cacert`. Node's modules are loaded late, as most runs need neither.
import type { KeyObject, X509Certificate } from 'node:crypto';
import type { SecureContextOptions } from 'node:tls';
import { causeOf, UsageError } from '../../support/errors.js';

export type ClientIdentity = Pick<SecureContextOptions, 'cert' | 'key' | 'pfx' | 'passphrase'>;

const PEM_START = '-----BEGIN ';

function certificateIn(pem: Buffer, flag: string): X509Certificate {
  try {
    // `X509Certificate` also reads DER, which a TLS context would ignore.
    if (pem.includes(PEM_START)) return new (process.getBuiltinModule('node:crypto').X509Certificate)(pem);
  } catch {
    // OpenSSL's reason would say no more than the message below.
  }
  throw new UsageError(`${flag}: the file has no certificate in PEM. Give one with a "BEGIN CERTIFICATE" line.`);
}

function passwordAdvice(passphrase: string | undefined): string {
  return passphrase ? 'Correct the password in --cert FILE:PASSWORD.' : 'Write --cert FILE:PASSWORD.';
}

function privateKeyIn(pem: Buffer, flag: string, passphrase: string | undefined): KeyObject {
  try {
    return process.getBuiltinModule('node:crypto').createPrivateKey({ key: pem, passphrase: passphrase ?? '' });
  } catch {
    if (pem.includes('ENCRYPTED'))
      throw new UsageError(`${flag}: can't decrypt the key. ${passwordAdvice(passphrase)}`);
    throw new UsageError(`${flag}: the file has no private key in PEM. Give the key's file with --key.`);
  }
}

function checked(identity: ClientIdentity): ClientIdentity {
  try {
    process.getBuiltinModule('node:tls').createSecureContext(identity);
    return identity;
  } catch (error) {
    const cause = causeOf(error);
    if (/mac verify/i.test(cause))
      throw new UsageError(`--cert: can't decrypt the file. ${passwordAdvice(identity.passphrase)}`);
    const advice = identity.pfx
      ? 'Give PEM or PKCS#12. Convert an old PKCS#12 file with openssl pkcs12 -legacy'
      : 'Get a new certificate';
    throw new UsageError(`--cert: can't use the file: ${cause}. ${advice}.`);
  }
}

/** `cert` is PKCS#12, or PEM that also holds the key unless `key` is given. */
export function identityIn(cert: Buffer, key: Buffer | undefined, passphrase: string | undefined): ClientIdentity {
  if (!key && cert.length > 0 && !cert.includes(PEM_START)) return checked({ pfx: cert, passphrase });
  // A TLS context accepts a key of another type than its certificate's, and then sends no certificate.
  if (!certificateIn(cert, '--cert').checkPrivateKey(privateKeyIn(key ?? cert, key ? '--key' : '--cert', passphrase)))
    throw new UsageError('the private key does not belong to the certificate of --cert. Give its own with --key.');
  return checked({ cert, key: key ?? cert, passphrase });
}

export function authoritiesIn(pem: Buffer): Buffer {
  certificateIn(pem, '--cacert');
  return pem;
}
