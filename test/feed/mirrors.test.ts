// Web servers, buckets and proxies as their makers describe them. The store plays no part, so these run in-process.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createTlsServer } from 'node:https';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { FeedPoller } from '../../src/host/feed/poller.js';
import * as pace from '../../src/host/feed/pace.js';
import { ReceiptSender } from '../../src/host/feed/receipt-sender.js';
import { FeedSource } from '../../src/host/feed/source.js';
import { stampOf } from '../../src/io/files/stamps.js';
import { encodeFeed, MAX_FEED_BYTES } from '../../src/core/message/feed.js';
import { rootsIn } from '../../src/io/net/roots.js';
import { httpUrlOf } from '../../src/io/net/url.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { until } from '../support/rig.js';
import { listening, webServer } from '../support/servers.js';

const FEED = encodeFeed([], certificate(new Key()));
const NOON = 'Sun, 06 Nov 1994 12:00:00 GMT';
const later = (seconds) => new Date(Date.parse(NOON) + 1000 * seconds).toUTCString();
const scope = { cleanups: [] };
afterEach(() => {
  scope.cleanups.splice(0).forEach((cleanup) => cleanup());
  vi.restoreAllMocks();
});

const transport = (more = {}) => ({ timeoutMs: 60_000, ca: undefined, ...more });
const sourceAt = (url, more?) => new FeedSource(httpUrlOf(url), transport(more));
const poll = (source) => source.fetch(new AbortController().signal);
const redirect = (status, Location) => ({ status, headers: { Location } });
const withLogin = (url, login = 'store:secret') => url.replace('//', `//${login}@`);

async function mirror(answer) {
  const asked = [];
  const url = await webServer(scope, (request, body) => {
    asked.push({ path: request.url, method: request.method, body: String(body), ...request.headers });
    return answer(request, asked.length);
  });
  return { url, asked };
}

async function tlsMirror(ca, handle) {
  const key = new Key();
  const cert = pem(leaf(ca, { exts: [ext.altNames(names.ip(127, 0, 0, 1))] }, key));
  return `https://127.0.0.1:${await listening(scope, createTlsServer({ cert, key: key.pem }, handle))}/`;
}

/** Notes the first pause, and stops the loop there. */
function stopAtPause(stop) {
  const pauses = [];
  vi.spyOn(pace, 'pause').mockImplementation((milliseconds) => {
    pauses.push(milliseconds);
    stop();
    return Promise.resolve();
  });
  return pauses;
}

async function tryReceipt(url, more?) {
  const [stopping, warnings] = [new AbortController(), []];
  const pauses = stopAtPause(() => stopping.abort());
  const sender = new ReceiptSender({
    to: new URL(url),
    storeId: () => 'store',
    transport: transport(more),
    intervalMs: 300_000,
    log: { warn: ({ hint }, text) => warnings.push(`${text}; ${hint}`) } as never,
    signal: stopping.signal,
    sign: () => Promise.resolve(Buffer.from('receipt')),
  });
  sender.owe();
  await until(() => !sender.pending || pauses.length > 0);
  return { delivered: !sender.pending, warning: warnings[0], pause: pauses[0] };
}

function follow(url, intervalMs, submit) {
  const poller = new FeedPoller(
    { url: new URL(url), transport: transport(), intervalMs, maxAgeMs: 1000, receiptTo: undefined },
    { info() {}, warn() {} } as never,
    { submit, signReceipt: undefined, polled() {}, journal: { read: () => undefined, write() {} } },
  );
  scope.cleanups.push(() => poller.stop());
  poller.start();
  return poller;
}

describe('encodings', () => {
  it.each([
    ['gzip', gzipSync(FEED)],
    ['X-GZIP', gzipSync(FEED)],
    ['deflate', deflateSync(FEED)],
    ['gzip, br', brotliCompressSync(gzipSync(FEED))],
    ['identity', FEED],
    ['aws-chunked', FEED],
  ])('says who it is and what it accepts, and reads %s', async (coding, body) => {
    const { url, asked } = await mirror(() => ({ headers: { 'Content-Encoding': coding }, body }));
    expect(await poll(sourceAt(url))).toEqual(FEED);
    expect(asked).toMatchObject([
      { 'accept-encoding': 'gzip', 'user-agent': expect.stringMatching(/^tamp-hsm\/\d/) },
    ]);
  });

  it.each([
    ['once inflated', 'gzip', () => gzipSync(Buffer.alloc(MAX_FEED_BYTES + 1), { level: 1 })],
    ['does not inflate', 'gzip', () => gzipSync(FEED).subarray(0, 100)],
    ['3 times over', 'gzip,gzip,gzip', () => gzipSync(gzipSync(gzipSync(FEED)))],
    ['unknown encoding "zstd"', 'zstd', () => 'other'],
  ])('refuses with "%s"', async (words, coding, body) => {
    const { url } = await mirror(() => ({ headers: { 'Content-Encoding': coding }, body: body() }));
    expect((await poll(sourceAt(url))).message).toContain(words);
  });
});

describe('Retry-After', () => {
  it.each([
    [503, '600', 600],
    [429, later(600), 600],
    [503, 'Sunday, 06-Nov-94 12:10:00 GMT', 600],
    [503, 'Sun Nov  6 12:10:00 1994', 600],
    [503, '9'.repeat(400), 3600],
    [429, 'soon', 300],
    [503, '-1', 4],
    [503, later(-600), 4],
  ])('after %i with %j, the feed and the receipt wait', async (status, text, seconds) => {
    const headers = { 'Retry-After': text, Date: NOON, 'Content-Encoding': 'gzip' };
    const { url } = await mirror(() => ({ status, headers, body: 'a page that does not inflate' }));
    const { pause } = await tryReceipt(url);
    const pauses = stopAtPause(() => poller.stop());
    const poller = follow(url, 300_000, undefined);
    await until(() => pauses.length > 0);
    for (const milliseconds of [pause, pauses[0]]) {
      expect(milliseconds).toBeGreaterThanOrEqual(1000 * seconds);
      expect(milliseconds).toBeLessThanOrEqual(1500 * seconds);
    }
  });

  it.each([
    [1, 15],
    [60, 720],
    [1000, 3600],
    [86_400, 86_400],
  ])('with polls each %i s, a mirror can ask for %i s', (interval, longest) => {
    expect(pace.delayAfter(1, 1000 * interval, Infinity, 0)).toBe(1000 * longest);
  });
});

describe('redirects', () => {
  it('keeps a login on its origin, and neither sends it to another nor takes it up again', async () => {
    const other = await mirror(() => redirect(302, `${home.url}back`));
    const home = await mirror(
      (_, count) =>
        [redirect(301, '/b'), redirect(307, `${home.url}c`), redirect(302, other.url)][count - 1] ?? {
          body: FEED,
        },
    );
    expect(await poll(sourceAt(withLogin(home.url, 'store:1%40%')))).toEqual(FEED);
    const login = `Basic ${btoa('store:1@%')}`;
    expect(home.asked.map(({ authorization }) => authorization)).toEqual([login, login, login, undefined]);
    expect(other.asked.map(({ authorization }) => authorization)).toEqual([undefined]);
  });

  it('follows none from HTTPS to HTTP, nor one that holds a login', async () => {
    const [ca, plain] = [new Key(), await mirror(() => ({ body: FEED }))];
    const secure = await tlsMirror(ca, (_, response) =>
      response.writeHead(307, { Location: plain.url }).end(),
    );
    const roots = { ca: pem(certificate(ca)) };
    expect((await poll(sourceAt(secure, roots))).hint).toContain('from https: to http:');
    expect((await tryReceipt(secure, roots)).warning).toContain('from https: to http:');
    const fault = await poll(sourceAt((await mirror(() => redirect(302, withLogin(plain.url)))).url));
    expect(fault.hint).toContain('holds a login');
    expect(fault.message).not.toContain('secret');
    expect(plain.asked).toEqual([]);
  });
});

describe('validators', () => {
  const conditions = (asked) => asked.map((one) => one['if-none-match'] ?? one['if-modified-since']);

  it.each([
    [{ ETag: 'W/"1"' }, 'W/"1"'],
    [{ ETag: '"1"', 'Last-Modified': NOON, Date: later(1) }, '"1"'],
    [{ 'Last-Modified': NOON, Date: later(1) }, NOON],
    [{ 'Last-Modified': NOON, Date: NOON }, undefined],
    [{ ETag: '"1"', 'Last-Modified': NOON, Date: NOON }, undefined],
    [{ 'Last-Modified': later(5), Date: NOON }, undefined],
    [{ 'Last-Modified': NOON, Date: 'unknown' }, undefined],
  ])('from %j it offers %s, and takes a 304 only then', async (headers, offered) => {
    const { url, asked } = await mirror((_, count) =>
      count === 1 ? { headers, body: FEED } : { status: 304 },
    );
    const source = sourceAt(url);
    await poll(source);
    source.verified();
    expect(await poll(source)).toMatchObject(offered ? FEED : { kind: 'httpStatus', detail: 304 });
    expect(conditions(asked)).toEqual([undefined, offered]);
  });

  it('offers a tag only once the store has verified its body, and through an outage', async () => {
    const answers = [{ body: FEED.subarray(0, 99) }, { body: FEED }, { status: 500 }];
    const { url, asked } = await mirror((_, count) => ({
      headers: { ETag: '"1"' },
      ...(answers[count - 1] ?? { status: 304 }),
    }));
    follow(url, 1, (bytes) =>
      Promise.resolve(
        bytes.equals(FEED)
          ? { publishedAt: new Date(), problems: [], isNew: true }
          : { kind: 'malformed', message: 'cut' },
      ),
    );
    await until(() => asked.length >= 5);
    expect(conditions(asked).slice(0, 5)).toEqual([undefined, undefined, '"1"', '"1"', '"1"']);
  });

  it('offers a tag only to the address that gave it', async () => {
    const targets = ['/a?v=1', '/a?v=1', '/a?v=2', '/b?v=2'];
    const { url, asked } = await mirror((request) =>
      request.url === '/' ? redirect(302, targets.shift()) : { headers: { ETag: '"1"' }, body: FEED },
    );
    const source = sourceAt(url);
    while (targets.length > 0) {
      await poll(source);
      source.verified();
    }
    expect(asked).toHaveLength(8);
    expect(conditions(asked).flatMap((tag, index) => (tag ? index : []))).toEqual([3]);
  });
});

describe('receipts', () => {
  it.each([301, 302, 303, 307, 308])('after %i, go on only if the method is kept', async (status) => {
    const bucket = await mirror(() => ({ status: 201 }));
    const { url } = await mirror(() => redirect(status, bucket.url));
    expect((await tryReceipt(withLogin(url))).delivered).toBe(status >= 307);
    const put = { method: 'PUT', body: 'receipt', 'x-ms-blob-type': 'BlockBlob' };
    expect(bucket.asked).toMatchObject(status >= 307 ? [put] : []);
    expect(bucket.asked[0]?.authorization).toBeUndefined();
  });

  it.each([
    [200, 'text/html', '<html><title>Sign in</title>', false],
    [200, 'text/html', '<div>Sign in</div>', false],
    [200, 'application/octet-stream', '\ufeff<!-- gateway --><!DOCTYPE html>', false],
    [202, 'text/html', '<script>challenge()</script>', false],
    [200, 'text/html; charset=UTF-8', '', true],
    [200, 'text/html', 'OK', true],
    [200, 'application/xml', '<?xml version="1.0"?><Result/>', true],
    [201, 'text/html', '<html><title>201 Created</title>', true],
    [204, 'text/html', '', true],
  ])('answered by %i, %s and %j, are delivered: %s', async (status, type, body, delivered) => {
    const { url } = await mirror(() => ({ status, headers: { 'Content-Type': type }, body }));
    expect((await tryReceipt(url)).delivered).toBe(delivered);
  });
});

describe('proxies', () => {
  it.each([
    ['https', 403],
    ['https', 407],
    ['https', 204],
    ['https', 307],
    ['http', 403],
    ['http', 407],
  ])('on the way to %s, a %i names the proxy and not its password', async (scheme, status) => {
    const target = await mirror(() => ({ body: FEED }));
    const head = `HTTP/1.1 ${status} No\r\nLocation: /other\r\nRetry-After: 60\r\nContent-Length: 0\r\n\r\n`;
    const refusing = createServer((socket) =>
      socket.on('error', () => {}).once('data', () => socket.end(head)),
    );
    const origin = `http://127.0.0.1:${await listening(scope, refusing)}`;
    const [url, way] = [target.url.replace('http', scheme), { proxy: new URL(withLogin(origin)) }];
    const [fault, receipt] = [await poll(sourceAt(url, way)), await tryReceipt(url, way)];
    for (const text of [fault.message, receipt.warning]) {
      expect(text).toContain(`the proxy ${origin}`);
      expect(text).toContain(`HTTP ${status}`);
      expect(text).not.toContain('secret');
    }
    expect(fault.pause).toBe(60_000);
    expect(receipt.pause).toBeGreaterThanOrEqual(60_000);
  });
});

it('reads the roots for HTTPS again when their file changes, and connects with none while it is bad', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'tamp-test-'));
  scope.cleanups.push(() => rmSync(folder, { recursive: true }));
  const [path, ca] = [join(folder, 'ca.pem'), new Key()];
  const url = await tlsMirror(ca, (_, response) => response.end(FEED));
  const other = `# Another root\n${pem(certificate(new Key()))}`;
  writeFileSync(path, other);
  const read = vi.fn<(file: string) => string>((file) => readFileSync(file, 'utf8'));
  const source = sourceAt(url, { ca: rootsIn(path, read, stampOf) });
  expect(await poll(source)).toMatchObject({ detail: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
  writeFileSync(path, pem(certificate(ca)));
  expect([await poll(source), await poll(source)]).toEqual([FEED, FEED]);
  expect(read).toHaveBeenCalledTimes(2);
  writeFileSync(path, '');
  expect((await poll(source)).message).toBe(`${path} holds no certificate`);
  writeFileSync(path, other);
  expect(await poll(source)).toMatchObject({ detail: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
});
