// Requests, written out from the ASN.1 of RFC 5934 and not with the encoders under test.
import { createHash } from 'node:crypto';
import {
  boolean,
  integer,
  listOf,
  octets,
  oid,
  retag,
  sequence,
  setOf,
  tlv,
  utf8,
} from '../../src/core/der/write.js';
import { hashId, optionalList } from './pki.js';

export const [QUERY, UPDATE, APEX, COMMUNITY, ADJUST] = [1, 3, 5, 7, 10].map(
  (arc) => `2.16.840.1.101.2.1.2.77.${arc}`,
);
export const MEDIA = {
  [QUERY]: 'application/tamp-status-query',
  [UPDATE]: 'application/tamp-update',
  [APEX]: 'application/tamp-apex-update',
  [COMMUNITY]: 'application/tamp-community-update',
  [ADJUST]: 'application/tamp-sequence-adjust',
};
export const CONTENT_TYPE = '1.2.840.113549.1.9.3';

function request(type, number, fields, { target = tlv(0x83), terse = false, version = undefined } = {}) {
  const head = [
    version === undefined ? undefined : integer(version, 0x80),
    terse ? integer(1, 0x81) : undefined,
  ];
  return { type, body: sequence(...head, sequence(target, integer(number)), ...fields) };
}

export const query = (number, options?) => request(QUERY, number, [], options);
export const adjust = (number, options?) => request(ADJUST, number, [], options);

export function update(
  number,
  entries,
  { presets = [], ...options }: Record<string, never> | { presets?; terse?; target? } = {},
) {
  const numbers = presets.map(([key, value]) => sequence(octets(key.id), integer(value)));
  return request(UPDATE, number, [listOf(0x30, entries), optionalList(0xa2, numbers)], options);
}

export function apexUpdate(number, anchor, { clear = false, preset = undefined, ...options } = {}) {
  return request(
    APEX,
    number,
    [boolean(clear), boolean(clear), preset === undefined ? undefined : integer(preset), anchor],
    options,
  );
}

export function communityUpdate(number, { remove: leave = undefined, add: join = undefined, ...options }) {
  return request(
    COMMUNITY,
    number,
    [sequence(leave && listOf(0xa1, leave.map(oid)), join && listOf(0xa2, join.map(oid)))],
    options,
  );
}

export const add = (anchor) => tlv(0xa1, anchor);
export const remove = (key) => retag(0xa2, key.spki);

export function changeInfo(key, { id = undefined, title = undefined, path = undefined, exts = [] } = {}) {
  return tlv(
    0xa3,
    tlv(0xa1, key.spki, id && octets(id), title && utf8(title), path, optionalList(0xa1, exts)),
  );
}

export function changeTbs(key, { serial = undefined, subject = undefined, exts = [] } = {}) {
  return tlv(
    0xa3,
    tlv(
      0xa0,
      serial && integer(serial),
      subject && tlv(0xa3, subject),
      retag(0xa4, key.spki),
      exts.length ? tlv(0xa5, sequence(...exts)) : undefined,
    ),
  );
}

export const attribute = (type, ...values) => sequence(oid(type), setOf(values));
export const reveal = (secret) => attribute('2.16.840.1.101.2.1.5.63', octets(secret));

/** Each entry of `parts` replaces one part of the envelope. */
export function signed({ type, body }, key, parts: Record<string, unknown> = {}) {
  const part = (name, usual) => (name in parts ? parts[name] : usual);
  const digestAttribute = attribute(
    '1.2.840.113549.1.9.4',
    octets(createHash(key.hash).update(body).digest()),
  );
  const usual = [
    attribute(CONTENT_TYPE, oid(part('signedType', type))),
    digestAttribute,
    ...part('extra', []),
  ];
  const attributes = part('attributes', (items) => setOf(items))(usual);
  const digest = part('digest', hashId(key.hash));
  const signer = sequence(
    integer(part('signerVersion', 3)),
    part('sid', tlv(0x80, key.id)),
    digest,
    attributes && retag(0xa0, attributes),
    part('algorithm', key.algorithm),
    octets(part('signature', (good) => good)(key.sign(attributes ?? body))),
    optionalList(0xa1, part('unsigned', [])),
  );
  const signedData = sequence(
    integer(part('version', 3)),
    setOf(part('digests', [digest])),
    sequence(oid(type), part('content', tlv(0xa0, octets(body)))),
    optionalList(0xa0, part('certs', [])),
    optionalList(0xa1, part('crls', [])),
    setOf(Array(part('signers', 1)).fill(signer)),
  );
  return sequence(oid('1.2.840.113549.1.7.2'), tlv(0xa0, signedData));
}

/** A DoD InstallRoot stream, from [label, entries] pairs. */
export function stream(lists, key, certs) {
  const target = (label) => utf8(`https://example.test/Test.ir4;Test;${label}`, 0x84);
  return listOf(
    0x30,
    lists.map(([label, entries], index) =>
      signed(update(index + 1, entries, { target: target(label) }), key, { certs }),
    ),
  );
}

/** An error's status; else the list of statuses; 'answered' for a status response. */
export function outcomeOf(reply) {
  if (reply.type === 'error') return reply.statuses[0];
  return reply.type === 'statusResponse' ? 'answered' : reply.statuses;
}
