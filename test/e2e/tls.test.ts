import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { KEY_PASSWORD, makeCertificates } from '../support/certificates.js';
import { sandbox, serve } from '../support/cli.js';
import { isInstalled, startNginxServer } from '../support/services.js';

describe.skipIf(!isInstalled('openssl') || !isInstalled('nginx'))('certificates', () => {
  let [files, nginx, trust] = [];
  const as = (name) => ['--cert', files.path(`${name}.pem`), '--key', files.path(`${name}.key`)];
  const recordOf = async (...args) => (await sandbox().run(['fetch', '--json', ...args])).records()[0];

  beforeAll(async () => {
    files = makeCertificates();
    trust = ['--cacert', files.path('ca.pem')];
    nginx = await startNginxServer(
      'ssl http2',
      `ssl_certificate ${files.path('server.pem')}; ssl_certificate_key ${files.path('server.key')};
       ssl_client_certificate ${files.path('ca.pem')}; ssl_verify_client on;
       location / { return 200 "$ssl_client_s_dn $server_protocol"; }`,
    );
  });
  afterAll(async () => {
    await nginx.stop();
    files.remove();
  });

  async function serveTls(name, options = {}) {
    const ca = readFileSync(files.path('ca.pem'));
    const server = createServer({ ...files.pair(name), ca, ...options }, (_, response) => response.end('ok'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    return `https://127.0.0.1:${server.address().port}`;
  }

  test('nginx accepts a client certificate in each form, over HTTP/1.1 although it has HTTP/2', async () => {
    const forms = [
      as('alice'),
      ['-E', files.path('both.pem')],
      ['--cert', `${files.path('alice.pem')}:${KEY_PASSWORD}`, '--key', files.path('locked.key')],
      ['--cert', `${files.path('alice.p12')}:${KEY_PASSWORD}`],
    ];
    const runs = await Promise.all(forms.map((form) => sandbox().run(['fetch', ...trust, ...form, nginx.url])));
    expect(runs.map(({ stdout }) => stdout)).toEqual(forms.map(() => 'CN=alice HTTP/1.1\n'));
  });

  test("a config file's paths are relative to it, and the proxy lends the certificate only on loopback", async () => {
    const box = sandbox({
      'conf/me.p12': readFileSync(files.path('alice.p12')),
      'conf/rc.json': { cert: `me.p12:${KEY_PASSWORD}`, cacert: files.path('ca.pem'), upstream: nginx.url },
    });
    const { url } = await box.proxy('--config conf/rc.json');
    expect(await (await fetch(url)).text()).toBe('CN=alice HTTP/1.1');
    expect((await box.run('proxy --config conf/rc.json --listen 0.0.0.0:0')).stderr).toContain('--allow-remote');
  });

  test("the cache keeps each certificate's answers apart", async () => {
    const box = sandbox();
    const ask = async (name) => (await box.run(['fetch', '--cache', 'c', ...trust, ...as(name), nginx.url])).stdout;
    expect([await ask('alice'), await ask('bob')]).toEqual(['CN=alice HTTP/1.1\n', 'CN=bob HTTP/1.1\n']);
  });

  test('a file that is wrong ends the run before anything is sent', async () => {
    const { url, seen } = await serve();
    const { path } = files;
    const cases = [
      [['--cert', `missing.pem:${KEY_PASSWORD}`], "--cert: can't read missing.pem"],
      [['--cert', path('alice.pem')], 'no private key'],
      [['--cert', path('alice.pem'), '--key', path('bob.key')], 'does not belong'],
      [['--cert', path('alice.pem'), '--key', path('locked.key')], 'Write --cert FILE:PASSWORD'],
      [['--cert', `${path('alice.p12')}:Zqjx-wrong`], 'Correct the password'],
      [['--key', path('alice.key')], 'Add --cert'],
      [['--cacert', path('ca.key')], 'no certificate'],
    ];
    const runs = await Promise.all(cases.map(([args]) => sandbox().run(['fetch', ...args, url])));
    expect(runs).toMatchObject(cases.map(([, text]) => ({ code: 2, stderr: expect.stringContaining(text) })));
    expect([seen, runs.some(({ stderr }) => stderr.includes('Zqjx'))]).toEqual([[], false]);
  });

  test('a failure is said in plain words, and is not retried', async () => {
    const strict = await serveTls('server', { requestCert: true });
    const cases = [
      [[await serveTls('stranger')], /self-signed.*--cacert/],
      [[nginx.url], /issuer that is not trusted.*--cacert/],
      [[...trust, await serveTls('expired')], /server's certificate has expired/],
      [[...trust, '-H', 'Host: localhost', nginx.url], /another name \(127.0.0.1\), and not for localhost\. Check/],
      [[...trust, nginx.url], /requires a client certificate.*--cert/],
      [[...trust, ...as('stranger'), nginx.url], /rejected the client certificate/],
      [[...trust, strict], /requires a client certificate.*--cert/],
      [[...trust, await serveTls('server', { requestCert: true, maxVersion: 'TLSv1.2' })], /may require a client/],
      [[(await serve()).url.replace('http', 'https')], /Try http:/],
      [[nginx.url.replace('https', 'http')], /Try https:/],
    ];
    expect(await Promise.all(cases.map(([args]) => recordOf(...args)))).toMatchObject(
      cases.map(([, pattern]) => ({ attempts: 1, error: expect.stringMatching(pattern) })),
    );
  });

  test('a server that rejects a certificate by hanging up is not waited for', async () => {
    const url = await serveTls('server', { requestCert: true });
    expect(await recordOf(...trust, ...as('stranger'), '--retry-delay', '1ms', url)).toMatchObject({
      error: expect.stringMatching(/rejected the client certificate/),
    });
  });
});
