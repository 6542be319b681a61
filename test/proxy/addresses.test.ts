import { expect, test } from 'vitest';
import { NextPageUrlRewriter } from '../../src/proxy/next-page-urls.js';
import { ownOrigin } from '../../src/proxy/own-address.js';
import { UpstreamAddress } from '../../src/proxy/upstream-address.js';

const OWN = 'http://own:1';
const upstream = (basePath = '/v1', onMention = () => undefined) =>
  new UpstreamAddress('https://api.test', basePath, onMention);

test.each([
  ['https://api.test/v1/a?b=%2f#c', `${OWN}/a?b=%2f#c`],
  ['HTTPS://API.test:443/v1?a', `${OWN}/?a`],
  ['//api.test/v1/a', `${OWN}/a`],
  ['/v1/a', '/a'],
  ['/v1//other.test', `${OWN}//other.test`],
  ['https://api.test/v10/a'],
  ['https://api.test:444/v1/a'],
  ['https://api.test.other.test/v1/a'],
  ['https://api.test@other.test/v1/a'],
  ['https://other.test/?to=https://api.test/v1/a'],
  ['http://api.test/v1/a'],
  ['a/b'],
])('Location: %s', (location, expected = location) => {
  expect(upstream().rewriteHeaders({ location }, OWN).location).toEqual([expected]);
});

test('a Link changes in its targets alone', () => {
  const links = (origin) => [
    `<${origin}/a,b;c>;crossorigin, <https://other.test/>; title="\\"<https://api.test/>", <${origin}>; rel="next last"`,
    `<${origin}/?é>; REL=prev`,
  ];
  expect(upstream('').rewriteHeaders({ link: links('https://api.test') }, OWN).link).toEqual(links(OWN));
});

/** `NEXT` stands for an address that is rewritten, and `KEPT` for one that is not. */
test.each([
  '{"next":"NEXT/a","previous":"KEPT/b","results":[{"next":"KEPT/c"}]}',
  '{"tracks":{"items":[],"next":"NEXT/a"}}',
  '{"links":{"self":"KEPT","next":"NEXT/a"}}',
  '{"links":{"next":{"href":"NEXT/a","title":"KEPT"},"self":{"href":"KEPT"}}}',
  '\ufeff{"value":[{"members@odata.nextLink":"NEXT/m"}],"\\u0040odata.nextLink":"NEXT/a"}',
  '{"nextRecordsUrl":"NEXT/a","next_page":"NEXT/a","next_page_url":"NEXT/a","paging":{"next":{"link":"NEXT/a"}}}',
  '{"a":"\\\\","b":"\\"next\\":\\"KEPT/a\\"","c":["next","KEPT/a"],"next":null,"d":"KEPT/a","e":{},"nextLink":"NEXT/é\\u0026"}',
  '{"next":"NEXT/1"}\n{"next":"NEXT/2"}\n{"next":"KEPT/cut off',
  `{"a":${'['.repeat(99)}${']'.repeat(99)},"next_page":"","next":"NEXT/a"}`,
])('JSON, in chunks of any size and with either slash: %s', (template) => {
  for (const slash of ['/', '\\/']) {
    const fill = (next) =>
      template.replaceAll('NEXT', next).replaceAll('KEPT', 'https://api.test/v1').replaceAll('/', slash);
    const bytes = Buffer.from(fill('https://api.test/v1'));
    for (const size of [1, 2, 7, bytes.length]) {
      const [urls, output] = [new NextPageUrlRewriter((url) => upstream().prefixChangeFor(url, OWN)), []];
      for (let at = 0; at < bytes.length; at += size) output.push(urls.push(bytes.subarray(at, at + size)));
      expect(Buffer.concat([...output, urls.end()]).toString()).toBe(fill(OWN));
    }
  }
});

test.each([
  [['see https:\\/', '\\/api.test\\/a, https://api.test/b'], 1],
  [['https://api.test.other.test/ https://api.test:444/ https://api.tests/'], 0],
])('mentions in %j', (chunks, expected) => {
  let mentions = 0;
  const watch = upstream('', () => mentions++).watcher();
  for (const chunk of chunks) watch(Buffer.from(chunk));
  expect(mentions).toBe(expected);
});

test('forwarded headers name the proxy only where they are trusted', () => {
  const headers = { host: 'own:1', 'x-forwarded-host': 'front.test, inner', 'x-forwarded-proto': 'https' };
  expect([0, 1].map((hops) => ownOrigin({ headers, socket: {} }, hops))).toEqual([OWN, 'https://front.test']);
});
