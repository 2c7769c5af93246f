// Tells the certificates that a program presents from those that it trusts.
import { ifDecodable } from '../../der/read.js';
import { parseCertificate } from '../../x509/certificate.js';
import { basicConstraints } from '../../x509/extensions.js';
import type { FoundCertificates } from './find.js';
import { isNamedAsRoots, ownSteps } from './names.js';
import { isRecord } from './tree.js';
import { wordsOf } from './words.js';

/** Kubernetes, LDAP and Envoy define these as a key's own chain, so they are that even with the key taken out. */
const ALWAYS_OWN = /^(?:tls crt|client certificate data|user certificate)$/;
/** Beside a field for roots, a field so named is for something else. */
const OWN_BESIDE_ROOTS =
  /^(?:(?:tls|ssl|client|server|leaf) )*(?:cert|certificate|crt|fullchain)(?: chain| data| pem)*$/;
const KEY_FIELD = /^(?:\w+ )*(?:private key(?: file| path)?|key (?:file|path)|keyfile)$/;

function pointsToKey([name, value]: [string, unknown]): boolean {
  if (!value || !/key/i.test(name)) return false;
  return KEY_FIELD.test(wordsOf(name).join(' ')) || (typeof value === 'string' && value.endsWith('.key'));
}

export function ownChainTest(finds: readonly FoundCertificates[]): (find: FoundCertificates) => boolean {
  const hasKey = new Map<object, boolean>();
  const hasRoots = new Set<object | undefined>();
  for (const find of finds) {
    if (find.content.kind === 'privateKey')
      ownSteps(find).forEach(({ from }) => hasKey.set(from, isRecord(from)));
    else if (isNamedAsRoots(find)) hasRoots.add(ownSteps(find)[0]?.from);
  }
  const isBesideKey = (from: object): boolean => {
    if (!hasKey.has(from)) hasKey.set(from, isRecord(from) && Object.entries(from).some(pointsToKey));
    return hasKey.get(from) === true;
  };
  return (find) => {
    if (isNamedAsRoots(find)) return false;
    const steps = ownSteps(find);
    const name = steps[0]?.words.join(' ') ?? '';
    if (ALWAYS_OWN.test(name) || find.path.includes('tls_certificates[')) return true;
    return (
      steps.some(({ from }) => isBesideKey(from)) ||
      (OWN_BESIDE_ROOTS.test(name) && hasRoots.has(steps[0]?.from))
    );
  };
}

/** A bundle that begins with another's leaf is a chain, wherever its key is. */
export function beginsWithLeaf([der]: readonly Buffer[]): boolean {
  const first = der && ifDecodable(() => parseCertificate(der));
  if (!first || first.issuer.canonical === first.subject.canonical) return false;
  return !ifDecodable(() => basicConstraints(first.extensions))?.ca;
}
