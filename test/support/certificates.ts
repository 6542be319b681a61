import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Certificates {
  path(name: string): string;
  /** The options of a TLS server that has this certificate. */
  pair(name: string): { cert: Buffer; key: Buffer };
  remove(): void;
}

export const KEY_PASSWORD = 'Zqjx//pass:word';

const SCRIPT = `set -e
new='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
echo subjectAltName=IP:127.0.0.1 > names
for name in ca stranger; do openssl req -x509 $new -keyout $name.key -out $name.pem -subj /CN=$name; done
for each in server:1 alice:1 bob:1 expired:-1; do
  name=\${each%:*}
  openssl req $new -keyout $name.key -subj /CN=$name |
    openssl x509 -req -CA ca.pem -CAkey ca.key -CAcreateserial -days \${each#*:} -extfile names -out $name.pem
done
cat alice.key alice.pem > both.pem
openssl pkey -in alice.key -aes256 -passout "pass:$1" -out locked.key
openssl pkcs12 -export -in alice.pem -inkey alice.key -passout "pass:$1" -out alice.p12`;

/** `ca` has signed `server`, `alice`, `bob` and `expired`, all for 127.0.0.1. `stranger` is self-signed. */
export function makeCertificates(): Certificates {
  const folder = mkdtempSync(join(tmpdir(), 'throttle-certificates-'));
  execFileSync('sh', ['-c', SCRIPT, '_', KEY_PASSWORD], { cwd: folder, stdio: 'pipe' });
  const path = (name: string): string => join(folder, name);
  return {
    path,
    pair: (name) => ({ cert: readFileSync(path(`${name}.pem`)), key: readFileSync(path(`${name}.key`)) }),
    remove: () => rmSync(folder, { recursive: true }),
  };
}
