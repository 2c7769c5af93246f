// The proxy variables, against the real curl. Whatever the URL, curl connects only to the three servers made here.
import { createServer } from 'node:net';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { proxyFor } from '../../src/io/net/proxy.js';
import { run } from '../support/rig.js';
import { listening } from '../support/servers.js';

const scope = { cleanups: [] };
const ports = { direct: 0, A: 0, B: 0 };
let reached;

beforeAll(async () => {
  for (const name of Object.keys(ports)) {
    const server = createServer((socket) => {
      reached = name;
      socket.on('error', () => {}).once('data', () => socket.end('HTTP/1.1 403 No\r\n\r\n'));
    });
    ports[name] = await listening(scope, server);
  }
});
afterAll(() => scope.cleanups.forEach((cleanup) => cleanup()));

const filled = (env: Record<string, string>) =>
  Object.fromEntries(
    Object.entries(env).map(([name, value]) => [
      name,
      value.replace(/\b[AB]$/, (proxy) => `127.0.0.1:${ports[proxy]}`),
    ]),
  );

function ourWay(url, env) {
  const proxy = proxyFor(new URL(url), undefined, { NODE_USE_ENV_PROXY: '1', ...filled(env) });
  return proxy
    ? Object.keys(ports).find((name) => proxy.origin === `http://127.0.0.1:${ports[name]}`)
    : 'direct';
}

async function curlsWay(url, env) {
  reached = undefined;
  await run('curl', ['-q', '-g', '--connect-to', `::127.0.0.1:${ports.direct}`, url], {
    env: { PATH: process.env.PATH, ...filled(env) },
  });
  return reached;
}

const [PLAIN, SECURE] = ['http://roots.corp.localhost/', 'https://roots.corp.localhost/'];
const except = (list) => ({ all_proxy: 'A', NO_PROXY: list });

it.each([
  [SECURE, { HTTPS_PROXY: 'A' }, 'A'],
  [SECURE, { HTTPS_PROXY: 'user:100%@A' }, 'A'],
  [SECURE, { HTTPS_PROXY: 'http://A', https_proxy: 'B' }, 'B'],
  [SECURE, { HTTPS_PROXY: 'A', https_proxy: '' }, 'A'],
  [SECURE, { http_proxy: 'A' }, 'direct'],
  [PLAIN, { https_proxy: 'A' }, 'direct'],
  [PLAIN, { http_proxy: 'A', all_proxy: 'B' }, 'A'],
  [SECURE, { ALL_PROXY: 'B' }, 'B'],
  [SECURE, { npm_config_https_proxy: 'A', npm_config_proxy: 'A' }, 'direct'],
  [SECURE, { ...except('corp.localhost'), no_proxy: 'other.localhost' }, 'A'],
  [SECURE, except('*'), 'direct'],
  [SECURE, except('corp.localhost'), 'direct'],
  [SECURE, except('.corp.localhost'), 'direct'],
  [SECURE, except('.roots.corp.localhost'), 'direct'],
  [SECURE, except('CORP.localhost.'), 'direct'],
  [SECURE, except('a.localhost , corp.localhost,'), 'direct'],
  ['https://roots.corp.localhost./', except('corp.localhost'), 'direct'],
  [SECURE, except('orp.localhost'), 'A'],
  [SECURE, except('roots.corp'), 'A'],
  [SECURE, except('a.roots.corp.localhost'), 'A'],
  [SECURE, except(',.'), 'A'],
  ['http://localhost/', except('127.0.0.1'), 'A'],
  ['http://127.0.0.1/', except('127.0.0.1'), 'direct'],
  ['http://127.0.0.1/', except('0.0.1'), 'A'],
  ['http://127.0.0.9/', except('127.0.0.8/29'), 'direct'],
  ['http://127.0.0.7/', except('127.0.0.8/29'), 'A'],
  ['http://127.0.0.1/', except('127.0.0.1/33,::1'), 'A'],
  ['http://[::1]/', except('::2,127.0.0.1'), 'A'],
])('%s with %j goes the way of curl: %s', async (url, env, way) => {
  expect({ ours: ourWay(url, env), curl: await curlsWay(url, env) }).toEqual({ ours: way, curl: way });
});

it.each([
  [PLAIN, { HTTP_PROXY: 'A' }, 'A'],
  [SECURE, except('corp.localhost:443'), 'direct'],
  [SECURE, except('corp.localhost:80'), 'A'],
  [SECURE, except('*.corp.localhost'), 'direct'],
  ['http://[::1]/', except('0:0::1'), 'direct'],
  ['http://[::1]/', except('::/64'), 'direct'],
  ['http://[::1]:8/', except('[::1]:8'), 'direct'],
])('%s with %j, which curl 7.88 passes over, goes: %s', (url, env, way) => {
  expect(ourWay(url, env)).toBe(way);
});

it('names a variable that it cannot use, but not its value', () => {
  expect(() => ourWay(SECURE, { ALL_PROXY: 'socks5://user:secret@A' })).toThrow(
    /^ALL_PROXY must be an http or https URL$/,
  );
});
