import { once } from 'node:events';
import { get } from 'node:https';
import { connect } from 'node:net';
import { describe, expect, it } from 'vitest';
import { FairQueue } from '../../src/host/daemon/fair-queue.js';
import { tlv } from '../../src/core/der/write.js';
import { OK, provisioned } from '../support/fixtures.js';
import { certificate, dn, ext, Key, leaf, names, pem } from '../support/pki.js';
import { until } from '../support/rig.js';
import { add, MEDIA, QUERY, query, remove, signed, UPDATE, update } from '../support/tamp.js';

const serving = async (options = {}) => (await provisioned(options)).serve();
const headOf = (length) =>
  `POST / HTTP/1.1\r\nHost: store\r\nContent-Type: ${MEDIA[QUERY]}\r\nContent-Length: ${length}\r\n\r\n`;

/** All that the daemon says before it closes the connection. */
async function saying(daemon, text) {
  const socket = connect(Number(new URL(daemon.url).port), '127.0.0.1').on('error', () => {});
  let heard = '';
  socket.on('data', (piece) => (heard += piece)).write(text);
  await once(socket, 'close').catch(() => {});
  return heard;
}

describe('HTTP', () => {
  it('answers with a TAMP reply where it can, and with a 4xx where it cannot', async () => {
    const daemon = await serving();
    const good = signed(query(1), daemon.rig.apex);
    const before = daemon.rig.objectFiles;
    for (const [status, ...request] of [
      [405, 'GET', '/'],
      [405, 'POST', '/healthz'],
      [404, 'POST', '/other', good, MEDIA[QUERY]],
      [415, 'POST', '/', good, 'text/plain'],
      [415, 'POST', '/', good],
      [400, 'POST', '/', Buffer.alloc(0), MEDIA[QUERY]],
      [400, 'POST', '/', Buffer.from('hello'), MEDIA[QUERY]],
      [413, 'POST', '/', Buffer.alloc(2 ** 24 + 1), MEDIA[QUERY]],
      [
        413,
        'POST',
        '/',
        Buffer.alloc(2 ** 24 + 1),
        MEDIA[QUERY],
        { headers: { 'Content-Type': MEDIA[QUERY], 'Transfer-Encoding': 'chunked' } },
      ],
      [200, 'GET', '/healthz'],
      [200, 'HEAD', '/readyz'],
      [200, 'GET', '/', undefined, undefined, { path: 'http://store.example/healthz?x' }],
      [415, 'POST', '/', good, 'text/plain', { path: 'http://store.example' }],
      [404, 'POST', '/', good, MEDIA[QUERY], { path: '//store.example/' }],
    ])
      expect((await daemon.http(...request)).status).toBe(status);

    const mislabelled = await daemon.http('POST', '/', good, MEDIA[UPDATE]);
    expect(mislabelled).toMatchObject({ status: 200, headers: { 'content-type': 'application/tamp-error' } });
    expect(daemon.rig.read(mislabelled.bytes).outcome).toBe('decodeFailure');
    expect(daemon.rig.objectFiles).toEqual(before);
    expect(
      (await daemon.http('POST', '/', good, `${MEDIA[QUERY].toUpperCase()}; x=y`)).headers,
    ).toMatchObject({
      'content-type': 'application/tamp-status-response',
      'cache-control': 'no-store',
    });
  });

  it('drops clients that stall or send too far ahead, and serves others meanwhile', async () => {
    const daemon = await serving();
    const answers = Promise.all(
      ['', 'POST / HT', `${headOf(100)}part`, `${headOf(1)}x`.repeat(50)].map((text) => saying(daemon, text)),
    );
    expect((await daemon.send(query(1))).outcome).toBe('answered');
    const [, inHeaders, inBody, ahead] = await answers;
    expect(inHeaders).toContain(' 408 ');
    expect(inBody).toContain(' 408 ');
    expect(ahead.split('HTTP/1.1').length).toBeLessThan(10);
  });

  it('is served over TLS', async () => {
    const [rig, root, key] = [await provisioned(), new Key(), new Key()];
    const chain = rig.file(pem(leaf(root, { exts: [ext.altNames(names.ip(127, 0, 0, 1))] }, key)));
    const wrong = await rig.cli(['daemon', '--tls-cert', chain, '--tls-key', rig.file(root.pem)]);
    expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining('not the key') });

    const daemon = await rig.serve(['--tls-cert', chain, '--tls-key', rig.file(key.pem)]);
    const ca = pem(certificate(root));
    const [response] = await once(get(`${daemon.url}readyz`, { ca, agent: false }), 'response');
    expect(response.resume().statusCode).toBe(200);
    const request = rig.file(signed(query(1), rig.apex));
    const send = (url, ...more) =>
      rig.cli(['send', request, '--to', url, '--store-cert', rig.storeCert, ...more]);
    const hint = (text) => ({ code: 3, stderr: expect.stringContaining(text) });
    expect(await send(daemon.url)).toMatchObject(hint('--ca'));
    expect(await send(daemon.url.replace('https', 'http'))).toMatchObject(hint('use https://'));
    expect((await send(daemon.url, '--ca', rig.file(ca))).code).toBe(0);
  });
});

describe('a flood of forged requests', () => {
  it('fills the queue, writes nothing, and does not shut a manager out', async () => {
    const daemon = await serving({ apex: new Key('p521') });
    const { rig } = daemon;
    const forged = signed(query(1), new Key('p521'), { sid: tlv(0x80, rig.apex.id) });
    const forge = () => daemon.http('POST', '/', forged, MEDIA[QUERY], { localAddress: '127.0.0.2' });
    const before = rig.objectFiles;
    const seen = { busy: undefined, over: false };
    const flood = Array.from({ length: 300 }, async () => {
      while (!seen.over) {
        const response = await forge();
        if (response.status === 503) seen.busy = response;
      }
    });
    try {
      await until(() => seen.busy, 'a full queue');
      expect(seen.busy.headers['retry-after']).toBe('1');
      expect(rig.objectFiles).toEqual(before);
      expect((await daemon.send(update(1, [add(certificate(new Key()))]))).outcome).toEqual(OK);
    } finally {
      seen.over = true;
      await Promise.all(flood);
    }
  });

  it('loses its own newest requests, and takes turns with the others', () => {
    const queue = new FairQueue(3);
    const dropped = ['a1', 'a2', 'a3', 'a4', 'b1'].map((item) => queue.push(item[0], item));
    expect(dropped.filter(Boolean)).toEqual(['a4', 'a3']);
    expect(Array.from({ length: 4 }, () => queue.shift())).toEqual(['a1', 'b1', 'a2', undefined]);
  });
});

it('writes one audit line for each request, and keeps metrics', async () => {
  const [old, next] = ['Old', 'Next\u001b[2J'].map((name) => new Key('p256', { name: dn('Example', name) }));
  const daemon = await serving({ anchors: [certificate(old)] });
  const forger = new Key('p256', { name: dn('Evil\n{"level":"info"}\u001b[2J') });
  const change = update(7, [remove(old), add(certificate(next, next, { until: '2040-01-01' }))]);
  await daemon.send(change);
  await daemon.send(change);
  await daemon.send(query(1), forger, { certs: [certificate(forger)] });
  await daemon.http('POST', '/', 'text', 'text/plain');
  await daemon.logs('http415');

  const signer = daemon.rig.apex.hexId;
  expect(daemon.lines.filter(({ msg }) => msg === 'request')).toMatchObject([
    {
      signer,
      signerKind: 'apex',
      type: 'update',
      seqNum: '7',
      outcome: 'success',
      added: [next.hexId],
      addedNames: [expect.stringMatching(/^CN=Next[ -~]*$/)],
      removed: [old.hexId],
      removedNames: ['CN=Old,O=Example'],
    },
    { signer, seqNum: '7', outcome: 'seqNumFailure', added: [], removed: [] },
    { signer: forger.hexId, outcome: 'noTrustAnchor', reason: expect.stringMatching(/^[ -~]*Evil[ -~]*$/) },
    { outcome: 'http415' },
  ]);
  const metrics = String((await daemon.http('GET', '/metrics')).bytes).split('\n');
  expect(metrics).toEqual(
    expect.arrayContaining([
      'tamp_hsm_anchors{role="identity"} 1',
      'tamp_hsm_token_state{state="ready"} 1',
      `tamp_hsm_soonest_expiry_timestamp_seconds ${Date.parse('2040-01-01') / 1000}`,
      'tamp_hsm_requests_total{type="update",outcome="seqNumFailure"} 1',
      expect.stringMatching(/^tamp_hsm_last_update_timestamp_seconds \d{10}$/),
    ]),
  );
});
