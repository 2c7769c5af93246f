// The names of a certificate that name constraints bind (RFC 5280 §4.2.1.10).
import { splitDer } from '../der/read.js';
import { readOid, readText } from '../der/values.js';
import type { Certificate } from '../x509/certificate.js';
import { subjectAltNames } from '../x509/extensions.js';
import {
  addressName,
  directoryName,
  type GeneralName,
  parseAddress,
  textName,
} from '../x509/general-name.js';
import type { Name } from '../x509/name.js';
import { COMMON_NAME, EMAIL_ADDRESS } from '../x509/name-string.js';

const SMTP_UTF8_MAILBOX = '1.3.6.1.5.5.7.8.9';

/** Constraints on e-mail addresses also bind those in a subject. */
export function subjectNames(subject: Name): GeneralName[] {
  return subject.isEmpty
    ? []
    : [directoryName(subject), ...subject.texts(EMAIL_ADDRESS).map((text) => textName('email', text))];
}

/** They bind an internationalised address too, although its form is otherName. */
export function alternativeNames({ extensions }: Certificate): GeneralName[] {
  const names: GeneralName[] = [];
  for (const name of subjectAltNames(extensions)) {
    names.push(name);
    if (name.form !== 'otherName') continue;
    const [type, value] = splitDer(name.der).items('an otherName');
    if (type && value && readOid(type) === SMTP_UTF8_MAILBOX)
      names.push(textName('email', readText(value.inner('a mailbox')) ?? ''));
  }
  return names;
}

/**
 * Where a certificate has no DNS name, OpenSSL, curl and Node take its common names for hosts, with wildcards and
 * final dots. A single label is more often a person or a device, so it counts only in what is known to be a `server`.
 * An address there is bound by the limits on addresses.
 */
export function commonNameHosts(certificate: Certificate, server = false): GeneralName[] {
  if (subjectAltNames(certificate.extensions).some(({ form }) => form === 'dns')) return [];
  return certificate.subject.texts(COMMON_NAME).flatMap((text) => {
    const address = parseAddress(text);
    if (address) return addressName(address);
    return looksLikeHost(text, server) ? textName('dns', text) : [];
  });
}

function looksLikeHost(text: string, server: boolean): boolean {
  // A reader written in C may stop at a NUL.
  const [start = ''] = text.split('\0', 1);
  return /^[\w*.-]+$/.test(start) && (server || /\.[^.]/.test(start));
}
