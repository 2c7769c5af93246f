// Certificates and anchors in DER or PEM, alone or in a container.
import {
  checkEntryCount,
  type Entry,
  type Format,
  orUnreadable,
  type SpecialReader,
  within,
} from './entries.js';
import { unpack } from './containers.js';
import { refuseForeign } from './foreign.js';
import { asBinary, decodeWholeBase64, type PemBlock, scanPem } from './pem.js';
import { trustedCertificateEntries } from './trusted-certificate.js';

export const readDerFile: Format = ({ bytes, special }) => {
  const der = asBinary(bytes);
  return der && blockEntries({ label: '', der }, '', special);
};

export const readPemFile: Format = ({ bytes, special }) => {
  const blocks = [...scanPem(bytes)];
  if (blocks.length === 0) return undefined;
  let total = 0;
  const entries = blocks.flatMap((block): Entry[] => {
    const place = `PEM block ${block.number}`;
    if ('damage' in block) return [{ kind: 'unreadable', place: '', problem: `${place} ${block.damage}` }];
    refuseForeign({ bytes: block.der, text: '' });
    const found = blockEntries(block, blocks.length > 1 ? place : '', special);
    checkEntryCount((total += found.length));
    return found;
  });
  // A file that also withholds trust is a root list, whose purposes are not to be passed over with a warning.
  const isList = entries.some(
    (entry) => entry.kind === 'statement' || (entry.kind === 'offer' && entry.purposes?.length === 0),
  );
  return isList
    ? entries.map((entry) => (entry.kind === 'offer' ? { ...entry, tolerated: false } : entry))
    : entries;
};

export const readBase64File: Format = ({ text, readInner }) => {
  const decoded = decodeWholeBase64(text);
  return decoded && readInner(decoded);
};

function blockEntries(block: PemBlock, place: string, special: SpecialReader | undefined): Entry[] {
  // A signed file that does not verify is never an entry to skip.
  const signed = special?.(block.der);
  return orUnreadable(place, () => {
    if (!signed && block.label === 'TRUSTED CERTIFICATE') return trustedCertificateEntries(block.der, place);
    const choices = signed ?? unpack(block);
    return choices.map((der, index) => ({
      kind: 'offer',
      place: within(place, choices.length > 1 ? `entry ${index + 1}` : ''),
      der,
    }));
  });
}
