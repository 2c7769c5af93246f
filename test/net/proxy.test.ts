import { expect, it } from 'vitest';
import { describeAnswer } from '../../src/io/net/answers.js';
import { provisioned } from '../support/fixtures.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { tinyproxy } from '../support/servers.js';
import { query, signed } from '../support/tamp.js';

it('reaches a store through a real proxy, with CONNECT for HTTPS, and by the variables only when asked', async () => {
  const [rig, ca, key] = [await provisioned(), new Key(), new Key()];
  const tls = [
    '--tls-cert',
    rig.file(pem(leaf(ca, { exts: [ext.altNames(names.ip(127, 0, 0, 1))] }, key))),
    '--tls-key',
    rig.file(key.pem),
  ];
  const proxy = await tinyproxy(rig, 'BasicAuth user secret');
  const login = proxy.replace('//', '//user:secret@');
  const send = (url, options, env = {}) =>
    rig.cli(
      [
        'send',
        rig.file(signed(query(rig.next()), rig.apex)),
        '--to',
        url,
        '--store-cert',
        rig.storeCert,
        '--ca',
        rig.file(certificate(ca)),
        ...options,
      ],
      env,
    );
  const relayed = () =>
    [...String(rig.contents('proxy.log')).matchAll(/: (CONNECT|POST) /g)].map(([, method]) => method);

  const plain = await rig.serve();
  expect((await send(plain.url, [], { HTTP_PROXY: login })).code).toBe(0);
  expect(
    (await send(plain.url, [], { HTTP_PROXY: login, NODE_USE_ENV_PROXY: '1', NO_PROXY: '127.0.0.1' })).code,
  ).toBe(0);
  expect(relayed()).toEqual([]);
  expect((await send(plain.url, [], { HTTP_PROXY: login, NODE_USE_ENV_PROXY: '1' })).code).toBe(0);
  await plain.stop();
  const secure = await rig.serve(tls);
  expect((await send(secure.url, ['--proxy', login])).code).toBe(0);
  expect(relayed()).toEqual(['POST', 'CONNECT']);

  expect((await send(secure.url, ['--proxy', proxy])).stderr).toContain('the proxy wants a login');
  expect((await send(plain.url, [], { http_proxy: login })).stderr).toContain(
    'http_proxy is set, but no proxy was used',
  );
  const { code, stderr } = await send(plain.url, ['--proxy', login]);
  expect(code).toBe(3);
  expect(stderr).toMatch(/^.*answered HTTP 5\d\d through the proxy .*: a web page that says ".*"\n$/);
  expect(stderr).not.toContain('secret');
});

it.each([
  [
    'a page by its title',
    502,
    {},
    '<!DOCTYPE html>\n<title> Bad\n Gateway </title><p>Long text',
    'a web page that says "Bad Gateway"',
  ],
  [
    'a page with no title',
    403,
    {},
    '<html><style>p{}</style><h1>Blocked</h1> by policy',
    'a web page that says "Blocked by policy"',
  ],
  ['a redirect', 301, { location: '/new?key=secret' }, '<html>', 'a redirect to http://store.example/new'],
  ['plain text', 503, {}, 'the token is\nunavailable\n', 'the token is unavailable'],
])('sums up %s in one line', (_what, status, headers, body, said) => {
  expect(describeAnswer(new URL('http://store.example/'), { status, headers, body: Buffer.from(body) })).toBe(
    `http://store.example/ answered HTTP ${status}: ${said}`,
  );
});
