// When one subtree may take the place of another in a file that OpenSSL, GnuTLS, Go, NSS or Java will read.
// They agree only on plain spellings. One or another of them matches nothing against a final dot, a leading dot,
// a capital letter, an empty domain or an address with bits outside its mask, and each folds directory names its own way.
import { memoize } from '../common/collections.js';
import { splitDer } from '../der/read.js';
import { readText } from '../der/values.js';
import { sequence } from '../der/write.js';
import { addressName, directoryName, type GeneralName, textName } from './general-name.js';
import { Name, needsPreparation } from './name.js';
import { subtreeWithin, type TextName, widestWithin } from './name-match.js';

const PLAIN_HOST = /^[a-z\d_-]+(?:\.[a-z\d_-]+)*$/;
const PLAIN_MAILBOX = /^[\w+-]+(?:\.[\w+-]+)*@/;

/** Apart from a leading dot, which only ever narrows. */
const isPlainText = memoize(({ form, text }: TextName): boolean => {
  const mailbox = form === 'email' ? PLAIN_MAILBOX.exec(text)?.[0] : undefined;
  return PLAIN_HOST.test(mailbox ? text.slice(mailbox.length) : text.replace(/^\./, ''));
});

function masked(range: Buffer): Buffer {
  const half = range.length / 2;
  return Buffer.from(range.map((octet, at) => (at < half ? octet & range.readUInt8(half + at) : octet)));
}

const isPlainRange = memoize((range: Buffer): boolean => masked(range).equals(range));
const rdnBytes = memoize((name: Name): Buffer => splitDer(name.der).body);

function startsWith(name: Name, prefix: Name): boolean {
  const start = rdnBytes(prefix);
  return start.length <= rdnBytes(name).length && start.compare(rdnBytes(name), 0, start.length) === 0;
}

/** Whether no reader takes the permitted subtree `own` to allow a name outside `limit`. */
export function permitsNoMore(own: GeneralName, limit: GeneralName): boolean {
  if (own.der.equals(limit.der)) return true;
  if (!subtreeWithin(own, limit)) return false;
  if ('text' in own && 'text' in limit) return isPlainText(own) && widestWithin(own, limit);
  if (own.form === 'dn' && limit.form === 'dn') return startsWith(own.name, limit.name);
  return own.form === 'ip' && isPlainRange(own.octets);
}

/** Whether every reader takes the excluded subtree `own` to bar all the names in `limit`. */
export function excludesAsMuch(own: GeneralName, limit: GeneralName): boolean {
  if (own.der.equals(limit.der)) return true;
  if (!subtreeWithin(limit, own)) return false;
  if ('text' in own) return isPlainText(own) && !own.text.startsWith('.');
  if (own.form === 'dn' && limit.form === 'dn') return !own.name.isEmpty && startsWith(limit.name, own.name);
  return own.form === 'ip' && isPlainRange(own.octets);
}

/** The same subtree, with its host in lower case and no stray dot or "@", or with no bits outside its mask. */
export function spellPlainly(subtree: GeneralName): GeneralName {
  if (subtree.form === 'ip') return addressName(masked(subtree.octets));
  if (!('text' in subtree)) return subtree;
  const { form, text } = subtree;
  const host = text.lastIndexOf('@') + 1;
  const mailbox = host > 1 ? text.slice(0, host) : '';
  return textName(form, mailbox + text.slice(host).toLowerCase().replace(/\.$/, ''));
}

/** A permitted subtree that lies within `limit`, spelt so that every reader sees that, if it can be. */
export function respell(own: GeneralName, limit: GeneralName): GeneralName | undefined {
  if (subtreeWithin(limit, own)) return limit;
  let plain = spellPlainly(own);
  if (own.form === 'dn' && limit.form === 'dn') {
    const below = splitDer(own.name.der).items('a name').slice(limit.name.rdns.length);
    plain = directoryName(new Name(splitDer(sequence(rdnBytes(limit.name), ...below.map(({ raw }) => raw)))));
  }
  return permitsNoMore(plain, limit) ? plain : undefined;
}

/** Whether OpenSSL, the most tolerant of those readers, matches less against a subtree than we do. */
export function isPassedOver(subtree: GeneralName): boolean {
  if ('text' in subtree) return subtree.text.endsWith('.') || (subtree.text === '' && subtree.form !== 'dns');
  if (subtree.form !== 'dn') return false;
  return subtree.name.rdns.flat().some(({ value }) => needsPreparation(readText(value) ?? ''));
}
