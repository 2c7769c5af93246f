// Each target feeds one family of parsers. It may throw the product's own errors; anything else is a finding.
import assert from 'node:assert/strict';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { checkAnchor } from '../../src/core/anchor/check.js';
import { describeAnchor } from '../../src/core/anchor/describe.js';
import { isWithin } from '../../src/core/anchor/limits.js';
import { doubtsAbout, limitsLost } from '../../src/core/anchor/merge.js';
import { narrowAnchor } from '../../src/core/anchor/narrow.js';
import { splitTrust } from '../../src/core/anchor/trust.js';
import { timeValue } from '../../src/cli/flags/values.js';
import { sha256Hex } from '../../src/core/common/bytes.js';
import { TampHsmError } from '../../src/core/common/errors.js';
import { outline } from '../../src/core/common/outline.js';
import { toJson } from '../../src/core/common/text.js';
import { splitDer } from '../../src/core/der/read.js';
import {
  bitString,
  integer,
  listOf,
  NULL,
  octets,
  oid,
  sequence,
  tlv,
  utf8,
} from '../../src/core/der/write.js';
import { exportAnchors } from '../../src/core/exports/export.js';
import { unpack } from '../../src/core/formats/containers.js';
import { readEncoded } from '../../src/core/formats/pem.js';
import { describeMessageFile } from '../../src/desk/inspect/messages.js';
import { streamAnchors } from '../../src/desk/inspect/stream.js';
import { readEnvelope } from '../../src/core/message/envelope.js';
import { readFeed } from '../../src/core/message/feed.js';
import { decodeReply, encodeReply } from '../../src/core/message/reply.js';
import { decodeRequest, encodeRequest } from '../../src/core/message/request.js';
import { ALL_MODULES } from '../../src/core/message/target.js';
import { contentTypeOf, messageTypeOf, type RequestType } from '../../src/core/message/types.js';
import { describeFailure, findPath } from '../../src/core/path/search.js';
import { applyFeed } from '../../src/core/processor/feed/apply.js';
import { keysNamedBy } from '../../src/core/processor/feed/effects.js';
import { hostCrypto } from '../../src/core/processor/host-crypto.js';
import { initialState } from '../../src/core/processor/initial.js';
import { decide } from '../../src/core/processor/process.js';
import { contentsOf, NOTHING, signFeed } from '../../src/desk/publish/contents.js';
import { decodeManifest, encodeManifest, looksLikeManifest } from '../../src/host/store/objects/manifest.js';
import { readMark } from '../../src/host/store/objects/own.js';
import { decodeSettings } from '../../src/host/store/settings.js';
import { readSlot, slotLabel } from '../../src/host/store/slots.js';
import { parseTokenUri } from '../../src/io/token/uri.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { parseCrl } from '../../src/core/x509/crl.js';
import { formatGeneralName, parseSubtree } from '../../src/core/x509/general-name.js';
import { formatName, parseName } from '../../src/core/x509/name-string.js';
import { hostSigningKey, verifyOnHost } from '../../src/core/x509/signature.js';
import { record } from '../support/own.js';
import type { Random } from '../support/random.js';
import { SCAN_TARGETS } from './fuzz-scan.js';
import { LIST_TARGETS } from './fuzz-lists.js';
import { mutateBytes, mutateDer, subvalues } from './mutate.js';
import * as pki from '../support/pki.js';
import * as tamp from '../support/tamp.js';

const { certificate, controls, ext, GOLD, info, Key, names, RED, SILVER, subtrees } = pki;
const NOW = new Date('2030-01-01');
const [apex, spare, manager, root, middle, signer, other] = Array.from({ length: 7 }, () => new Key());
const [rsa, edwards] = [new Key('pss'), new Key('ed25519')];

const permitted = [
  names.dn(pki.dn('Example')),
  names.dns('example.com'),
  names.email('.example.com'),
  names.uri('.example.com'),
  names.ip(10, 0, 0, 0, 255, 0, 0, 0),
];
const limits = {
  policies: [GOLD, SILVER],
  flags: pki.FLAGS.any,
  names: subtrees(permitted, [names.dns('hr.example.com')]),
  pathLength: 3,
};
const point = tlv(0xa0, tlv(0xa0, names.uri('http://example.com/crl')));
const grants = ext.maySign(tamp.UPDATE, pki.grant(tamp.QUERY, { attributes: { [RED]: [NULL] } }));
const caExtensions = [
  ext.policies(GOLD, pki.ANY_POLICY),
  ext.mappings([GOLD, RED]),
  ext.policyConstraints(2, 1),
  ext.inhibitAny(1),
  ext.names(permitted),
  grants,
];
const altNames = ext.altNames(
  names.dns('*.a.example.com'),
  names.email('a@b.example.com'),
  names.uri('https://a.example.com/'),
  names.ip(10, 1, 2, 3),
);
const middleCertificate = certificate(middle, manager, { exts: caExtensions, pathLength: 1 });
const leafExtensions = [
  altNames,
  ext.policies(RED),
  ext.purposes('1.3.6.1.5.5.7.3.3'),
  grants,
  pki.extension('2.5.29.31', sequence(sequence(point))),
];
const leafCertificate = pki.leaf(middle, { exts: leafExtensions }, signer);
const scope = pki.extension('2.5.29.28', sequence(point, tlv(0x81, Buffer.of(0xff))), true);
const crls = [
  pki.crl(manager, [7]),
  pki.crl(middle, [5, 6], { exts: [scope], entryExts: [pki.extension('2.5.29.21', integer(1, 0x0a))] }),
];
const wrapped = pki.contingency(spare);
const managerAnchor = pki.named(manager, limits, tamp.UPDATE, tamp.QUERY);
const anchors = [
  certificate(root, root, { exts: caExtensions }),
  pki.tbsAnchor(other, { exts: caExtensions.slice(0, 5) }),
  certificate(rsa),
  info(edwards, {
    title: 'Titre é',
    language: 'fr',
    path: controls(edwards.name, { ...limits, cert: certificate(edwards) }),
    exts: [grants],
  }),
];
const apexAnchor = info(apex, { exts: [wrapped.extension] });

// The token is not what is being fuzzed here.
const crypto = hostCrypto;
const sourced = (der) => ({ anchor: parseAnchor(der), source: 'seed' });
const state = initialState(
  {
    name: { uri: 'urn:a', hardware: { type: RED, serial: Buffer.of(5) } },
    apex: sourced(apexAnchor),
    anchors: [managerAnchor, anchors[1], anchors[3]].map(sourced),
    communities: [RED],
  },
  crypto,
);

const hardware = tlv(
  0xa1,
  sequence(
    oid(RED),
    sequence(NULL, octets(Buffer.of(1)), sequence(octets(Buffer.of(1)), octets(Buffer.of(9)))),
  ),
);
const changes = [
  tamp.changeInfo(edwards, { title: 'New', path: controls(edwards.name, limits), exts: [grants] }),
  tamp.changeTbs(other, { serial: 9, subject: root.name, exts: caExtensions }),
];
const requests = [
  tamp.query(1, { target: hardware, terse: true }),
  tamp.query(1, { target: tlv(0xa2, oid(RED)) }),
  tamp.adjust(1, { target: utf8('urn:a', 0x84) }),
  tamp.communityUpdate(1, { remove: [RED], add: [GOLD] }),
  tamp.apexUpdate(0, info(root, { exts: [pki.contingency(root).extension] }), { preset: 4 }),
  ...[...anchors.map(tamp.add), ...changes, tamp.remove(other)].map((entry) =>
    tamp.update(1, [entry], { presets: [[edwards, 5]] }),
  ),
];
const messages = [
  ...requests
    .slice(0, 6)
    .map((request) => tamp.signed(request, apex, { extra: [tamp.attribute(RED, NULL)] })),
  tamp.signed(requests[4], spare, { unsigned: [tamp.reveal(wrapped.secret)] }),
  tamp.signed(requests[0], signer, { certs: [middleCertificate, leafCertificate], crls }),
  tamp.signed(requests[0], edwards),
  tamp.signed(requests[0], rsa),
];
const replies = messages.map((bytes) => {
  const { reply } = decide(state, { bytes }, crypto, NOW);
  return sequence(oid(contentTypeOf(reply.type)), tlv(0xa0, encodeReply(reply)));
});
const rootList = tamp.stream(
  [
    ['Root', [tamp.remove(root), tamp.add(anchors[0])]],
    ['CA', [tamp.remove(root)]],
  ],
  signer,
  [pki.leaf(other, { exts: leafExtensions.slice(2, 3) }, signer)],
);
const indefinite = (der, depth) =>
  depth === 0 || !(der[0] & 0x20)
    ? der
    : Buffer.concat([
        Buffer.of(der[0], 0x80),
        ...splitDer(der)
          .items('')
          .map(({ raw }) => indefinite(raw, depth - 1)),
        Buffer.of(0, 0),
      ]);
const containers = [
  pki.pkcs7([anchors[0]]),
  indefinite(pki.pkcs7([anchors[0]]), 4),
  listOf(0x30, anchors.slice(1)),
];
const texts = [
  `title\n${pki.pem(anchors[0])}${pki.pem(containers[0], 'PKCS7')}`,
  anchors[0].toString('base64'),
  pki.pem(Buffer.concat([anchors[0], sequence(sequence(oid(RED)), utf8('alias'))]), 'TRUSTED CERTIFICATE'),
].flatMap((text) => [Buffer.from(text), Buffer.from(`\ufeff${text}`, 'utf16le')]);
const manifestBody = encodeManifest(state, {
  generation: 1,
  time: 1,
  replyKey: { id: 'aa', certificate: 'bb' },
})
  .toString()
  .split('\n')[1];
const donors = [...anchors, ...crls, leafCertificate, ...requests.slice(0, 5).map(({ body }) => body)]
  .flatMap(subvalues)
  .filter(({ length }) => length < 200);

const published = {
  ...NOTHING,
  anchors: [anchors[0], record(spare)].map((der) => parseAnchor(der)),
  removed: [parseAnchor(anchors[2]).key],
};
const feeds = [[], [messages[3]], [messages[3], messages[6]]].map((carried) =>
  signFeed(published, carried, { target: ALL_MODULES, seqNum: 9n }, hostSigningKey(apex.privateKey), NOW),
);

const quiet = () => {};
const resign = (key) => (body) => sequence(body, key.algorithm, bitString(key.sign(body)));
const tbsOf = (der) => splitDer(der).items('')[0].raw;
const attempt = (work) => {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    return undefined;
  }
};

function checkDecision(bytes) {
  const decision = decide(state, { bytes }, crypto, NOW);
  const { reply } = decision;
  assert.deepEqual(decodeReply(reply.type, encodeReply(reply)).statuses, reply.statuses);
  if (reply.type === 'error') assert.equal(decision.state, state);
  return decision;
}

function checkPath(chain, crlList) {
  const [target, ...candidates] = chain.map(parseCertificate);
  const query = {
    targets: [target] as [typeof target],
    candidates,
    trust: splitTrust(state.anchors),
    at: NOW,
    verifier: verifyOnHost,
    handledExtensions: ['1.3.6.1.5.5.7.1.18'],
  };
  const outcome = findPath({ ...query, crls: crlList.map(parseCrl), requireCrls: true });
  if ('rule' in outcome) describeFailure(outcome);
}

/** Each takes a function that mutates DER, one that mutates any bytes, and the source of choices. */
export const TARGETS = {
  ...LIST_TARGETS,
  envelope(der, _, random) {
    const original = random.pick(messages);
    const bytes = der(original);
    const { reply } = checkDecision(bytes);
    if (reply.type !== 'error') assert.deepEqual(readEnvelope(bytes).payload, readEnvelope(original).payload);
  },
  request(der, _, random) {
    const { type, body } = random.pick(requests);
    const payload = der(body);
    const { reply } = checkDecision(tamp.signed({ type, body: payload }, random.pick([apex, manager])));
    // DER has one encoding for each value.
    if (reply.type !== 'error')
      assert.deepEqual(encodeRequest(decodeRequest(messageTypeOf(type) as RequestType, payload)), payload);
  },
  feed(der, _, random) {
    const original = random.pick(feeds);
    const feed = readFeed(der(original));
    contentsOf(feed);
    const { steps } = applyFeed(state, feed, { crypto, now: NOW });
    const decision = checkDecision(feed.last);
    keysNamedBy(feed, decision.state);
    // Whatever a store takes from a changed feed is what its publisher signed.
    if (steps.length === 0 && decision.reply.type === 'error') return;
    const { carried, envelope } = readFeed(original);
    assert.deepEqual([feed.carried, feed.envelope.payload], [carried, envelope.payload]);
  },
  reply(der, _, random) {
    const bytes = der(random.pick([...replies, ...messages.slice(4), rootList]));
    attempt(() => streamAnchors(bytes, [parseAnchor(anchors[1])], NOW));
    const description = describeMessageFile(bytes) ?? {};
    assert.doesNotMatch(outline(description) + toJson(description), /[^\P{Cc}\n]|\p{Cf}/u);
  },
  async anchor(der, _, random) {
    const anchor = checkAnchor(parseAnchor(der(random.pick([...anchors, apexAnchor]))));
    describeAnchor(anchor);
    doubtsAbout({ anchor, source: '' }, NOW, true);
    limitsLost(anchor, state.anchors[1]);
    await exportAnchors(splitTrust([anchor]), {
      format: 'pem-directory-hash',
      dropConstraints: false,
      password: '',
    });
    const bound = state.anchors[1].limits;
    assert(isWithin(narrowAnchor(anchor, bound).limits, bound));
  },
  certificate(der, _, random) {
    const chain = random.below(2)
      ? [resign(middle)(der(tbsOf(leafCertificate))), middleCertificate]
      : [leafCertificate, resign(manager)(der(tbsOf(middleCertificate)))];
    checkPath(chain, crls);
  },
  crl(der) {
    checkPath([leafCertificate, middleCertificate], [crls[0], resign(middle)(der(tbsOf(crls[1])))]);
  },
  file(der, bytes, random) {
    const file = random.below(2) ? der(random.pick(containers)) : bytes(random.pick(texts));
    readEncoded(file)
      .flatMap((block) => unpack(block, quiet))
      .map(parseAnchor);
  },
  ...SCAN_TARGETS,
  text(_, bytes) {
    const text = (seed) => bytes(Buffer.from(seed)).toString();
    const name = attempt(() =>
      parseName(text('CN=a\\, b\\c3\\a9+UID="x, y"; OID.2.5.4.10=#0c0141, DC=example,C=US')),
    );
    if (name) attempt(() => assert.equal(parseName(formatName(name)).canonical, name.canonical));
    for (const seed of ['ip:2001:db8::/32', 'ip:10.0.0.0/8', 'email:a@example.com'])
      attempt(() => formatGeneralName(parseSubtree(text(seed))));
    attempt(() => parseTokenUri(text('pkcs11:token=a%20b;id=%01%02?module-path=/a.so&pin-source=file:/p')));
    attempt(() => timeValue('--at', text('2030-01-31T12:00:00+01:00')).toISOString());
    readMark({ label: text('tamp-hsm open 000000000002 aabbccddeeff') });
    const key = sha256Hex('');
    readSlot({
      object: undefined,
      application: '',
      label: text(slotLabel(key, 2, 3n)),
      value: Buffer.from(`tamp-hsm counter ${key} a`),
    });
    const body = text(manifestBody);
    const manifest = Buffer.from(
      `${text('tamp-hsm manifest 1 ').length % 4 ? 'tamp-hsm manifest 1 ' : text('tamp-hsm manifest 1 ')}${sha256Hex(body)}\n${body}`,
    );
    const decoded = looksLikeManifest(manifest) && decodeManifest(manifest);
    if (decoded) decodeSettings(decoded);
  },
};

/** Runs one input. Gives whether it was accepted, and throws a finding with the input in hex. */
export async function fuzzOnce(target, random: Random) {
  let input = Buffer.alloc(0);
  const repeated = (mutate) => (seed) =>
    (input = Array.from({ length: 1 + random.below(random.below(4) + 1) }).reduce<Buffer>(
      (bytes) => mutate(bytes, random, donors),
      seed,
    ));
  try {
    await TARGETS[target](repeated(mutateDer), repeated(mutateBytes), random);
    return true;
  } catch (error) {
    if (error instanceof TampHsmError) return false;
    throw new Error(`${target}: ${error.stack}\ninput: ${input.toString('hex', 0, 4000)}`, { cause: error });
  }
}
