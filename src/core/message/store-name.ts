// A store's name (RFC 5934 §1.3.2): how targets match it, and how its certificate tells it to managers.
import { splitDer, Tag } from '../der/read.js';
import { readOid } from '../der/values.js';
import { octets, oid, sequence, tlv } from '../der/write.js';
import type { Certificate } from '../x509/certificate.js';
import { subjectAltNames } from '../x509/extensions.js';
import { textName } from '../x509/general-name.js';
import { ALL_MODULES, type SerialEntry, type Target } from './target.js';

export interface StoreName {
  readonly uri?: string;
  readonly hardware?: { readonly type: string; readonly serial: Buffer };
}

/** RFC 4108 §5. */
const HARDWARE_MODULE_NAME = '1.3.6.1.5.5.7.8.4';

export function isTargeted(
  target: Target,
  { uri, hardware }: StoreName,
  communities: readonly string[],
): boolean {
  switch (target.kind) {
    case 'all':
      return true;
    case 'uri':
      return target.uri === uri;
    case 'communities': {
      const listed = new Set(target.communities);
      return communities.some((community) => listed.has(community));
    }
    case 'hardware':
      return target.modules.some(
        ({ type, serials }) =>
          type === hardware?.type && serials.some((entry) => covers(entry, hardware.serial)),
      );
    case 'otherName':
      return false;
  }
}

/** §4.1: octets are compared from the left, and never padded. */
function covers(entry: SerialEntry, serial: Buffer): boolean {
  if (entry.kind !== 'block') return entry.kind === 'all' || entry.serial.equals(serial);
  return (
    entry.low.length === serial.length && entry.low.compare(serial) <= 0 && serial.compare(entry.high) <= 0
  );
}

export function encodeAltNames({ uri, hardware }: StoreName): Buffer {
  return sequence(
    uri === undefined ? undefined : textName('uri', uri).der,
    hardware &&
      tlv(0xa0, oid(HARDWARE_MODULE_NAME), tlv(0xa0, sequence(oid(hardware.type), octets(hardware.serial)))),
  );
}

/** The target that addresses only the store with this certificate, if the certificate names it. */
export function targetFor(certificate: Certificate): Target {
  const names = subjectAltNames(certificate.extensions);
  for (const { der } of names.filter(({ form }) => form === 'otherName')) {
    const [type, value] = splitDer(der).items('an otherName');
    if (!type || !value || readOid(type) !== HARDWARE_MODULE_NAME) continue;
    return value.inner('a hardware module name').sequence('a hardware module name', (f) => ({
      kind: 'hardware',
      modules: [
        {
          type: readOid(f.any('type')),
          serials: [{ kind: 'single', serial: f.take(Tag.octetString, 'serial number').body }],
        },
      ],
    }));
  }
  const uri = names.find(({ form }) => form === 'uri');
  return uri && 'text' in uri ? { kind: 'uri', uri: uri.text } : ALL_MODULES;
}
