// Anchors in sets, written out from docs/extensions.md.
import { OwnExt } from '../../src/core/common/own-oids.js';
import { sequence, utf8 } from '../../src/core/der/write.js';
import { certificate, controls, extension, info } from './pki.js';

export const setsExtension = (sets, critical = true) =>
  extension(OwnExt.sets, sequence(...sets.map((name) => utf8(name))), critical);

export const setsTag = (sets) =>
  [
    'x',
    ...sets.flatMap((name) => [
      'set',
      ...Buffer.from(name)
        .toString('hex')
        .match(/.{1,8}/g),
    ]),
  ].join('-');

const certificates = new WeakMap();
/** The same bytes each time. */
export const issued = (key) => certificates.get(key) ?? certificates.set(key, certificate(key)).get(key);

export function rootIn(key, ...sets) {
  const path = controls(key.name, { cert: issued(key) });
  if (!sets.includes('default')) return info(key, { path, exts: [setsExtension(sets)] });
  const others = sets.filter((name) => name !== 'default');
  return info(key, { path, language: others.length > 0 ? setsTag(others) : undefined });
}
