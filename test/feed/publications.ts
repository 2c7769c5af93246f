// Keys, roots and publications that the tests of named feeds share.
import { join } from 'node:path';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { HEARTBEAT_CONTENT } from '../../src/core/common/own-oids.js';
import { readFeed } from '../../src/core/message/feed.js';
import { ALL_MODULES } from '../../src/core/message/target.js';
import { readCarried } from '../../src/desk/publish/carried.js';
import { publish } from '../../src/desk/publish/publish.js';
import { hostSigningKey } from '../../src/core/x509/signature.js';
import { openStore } from '../support/fixtures.js';
import { manager } from '../support/own.js';
import { certificate, Key } from '../support/pki.js';
import { add, remove, signed, UPDATE, update } from '../support/tamp.js';

export const [apex, first, second, other, timer] = Array.from({ length: 5 }, () => new Key());
export const ROOTS = Array.from({ length: 3 }, () => parseAnchor(certificate(new Key())));
export const [a, b] = ROOTS;
export const publisherOf = (key, ...exts) => manager(key, [UPDATE], ...exts);
export const TIMER = manager(timer, [HEARTBEAT_CONTENT]);
export const signerOf = (key) => hostSigningKey(key.privateKey);
let number = 0;
export const byApex = (...entries) => signed(update(++number, entries), apex);

/** Publishes as the command does, and gives the file. */
export async function published(rig, key, { requests = [], out = 'feed', ...order } = {}) {
  const usual = {
    name: 'prod',
    distrust: [],
    undoDistrust: [],
    barred: [],
    dropRequests: [],
    target: ALL_MODULES,
  };
  const given = requests.map((message) => ({ path: 'request', ...readCarried(message) }));
  const whole = {
    ...usual,
    guard: async () => undefined,
    ...order,
    requests: given,
    out: join(rig.dir, out),
  };
  await publish(whole as never, signerOf(key), () => {});
  return rig.contents(out);
}

export const swap = (from, to) => ({
  requests: [byApex(add(publisherOf(to)), remove(from))],
  previousKey: signerOf(from).key,
});
export async function take({ store }, feed, feedName = undefined) {
  let settled;
  const result = await store.takeFeed(readFeed(feed), { feedName }, (each) => void (settled = each));
  return { ...result, settled };
}
export const stateOf = async ({ store }) => (await store.read()).state;
export const rootsOf = async (store) =>
  (await stateOf(store)).anchors
    .slice(1)
    .flatMap(({ content, distrust, hash }) => (content || distrust ? [] : hash));
export const storeWith = (...anchors) => openStore({ apex, anchors });
