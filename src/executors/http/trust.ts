import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { BadJobError, causeOf } from '../../support/errors.js';

function readVariable<T>(name: string, path: string, read: (path: string) => T): T {
  try {
    return read(path);
  } catch (error) {
    throw new BadJobError(`can't read ${path}, which ${name} names: ${causeOf(error)}. Correct it, or unset it`);
  }
}

function certificatesIn(folder: string): Buffer[] {
  return readdirSync(folder)
    .filter((name) => /^[\da-f]{8}\.\d+$/.test(name))
    .map((name) => readFileSync(join(folder, name)));
}

/**
 * Node's certificate authorities and those in the environment variables that curl reads. Undefined if those variables
 * add none, so that Node's default applies.
 */
export function trustedBy(environment: NodeJS.ProcessEnv): Array<string | Buffer> | undefined {
  const files = (...names: string[]): Buffer[] =>
    names.flatMap((name) => {
      const path = environment[name];
      return path ? [readVariable(name, path, (each) => readFileSync(each))] : [];
    });
  const folders = (environment.SSL_CERT_DIR ?? '').split(delimiter).filter(Boolean);
  const own = [
    ...files('CURL_CA_BUNDLE', 'SSL_CERT_FILE'),
    ...folders.flatMap((folder) => readVariable('SSL_CERT_DIR', folder, certificatesIn)),
  ];
  if (own.length === 0) return undefined;
  return [...rootCertificates, ...files('NODE_EXTRA_CA_CERTS'), ...own];
}
