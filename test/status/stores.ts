// Stores with the real processor and no token, on loopback. A test can have hundreds, and restore one at will.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { signReply } from '../../src/core/message/reply-attributes.js';
import { reconcile } from '../../src/core/processor/counters.js';
import { decide } from '../../src/core/processor/process.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { hostSigningKey, verifyOnHost } from '../../src/core/x509/signature.js';
import { certificate, ext, Key, names } from '../support/pki.js';
import { signed } from '../support/tamp.js';
import { digest } from '../../src/core/common/bytes.js';

const CRYPTO = {
  verify: verifyOnHost,
  verifyOnce: verifyOnHost,
  unwrap: () => undefined,
  checkCanVerify() {},
  checkCanUnwrap() {},
};
const parsed = new WeakMap();
const anchorOf = (der) => parsed.get(der) ?? parsed.set(der, parseAnchor(der)).get(der);

export class SimulatedStore {
  #key = new Key();
  /** Never modified, so keeping it is a backup and setting it is a restore. */
  state;
  certificate;
  path: string;
  url: URL;
  down = false;
  /** Undefined for a store of release 0.2. */
  health = { problems: [], notes: [], exporting: false, following: false, publishedAt: undefined };

  /** The apex first. */
  constructor(name, anchors, uri = `urn:example:${name}`) {
    this.path = `/${name}`;
    this.certificate = parseCertificate(
      certificate(this.#key, this.#key, { exts: [ext.altNames(names.uri(uri))] }),
    );
    this.state = reconcile({
      name: { uri },
      anchors: anchors.map(anchorOf),
      communities: [],
      counters: new Map(),
      retired: new Map(),
    });
  }

  #decide(bytes) {
    const { state, reply } = decide(this.state, { bytes }, CRYPTO, new Date());
    this.state = state;
    return {
      reply,
      message: signReply(
        { ...reply, remarks: { ...reply.remarks, health: this.health } },
        digest('sha256', bytes),
        hostSigningKey(this.#key.privateKey),
      ),
    };
  }

  answer(bytes) {
    return this.#decide(bytes).message;
  }

  /** Applies a request that has to succeed, and gives the signed reply. */
  apply(request, key) {
    const { reply, message } = this.#decide(signed(request, key));
    if (reply.statuses.some((status) => status !== 'success')) throw new Error(reply.statuses.join());
    return message;
  }
}

/** Serves each store under its path, and sets its `url`. */
export async function serveStores(stores) {
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const store = stores.find(({ path }) => path === request.url);
    if (!store || store.down) request.socket.destroy();
    else response.end(store.answer(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  for (const store of stores) store.url = new URL(`http://127.0.0.1:${server.address().port}${store.path}`);
  return server;
}
