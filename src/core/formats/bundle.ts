// Certificates and anchors in DER or PEM, alone or in a container.
import {
  checkEntryCount,
  type ListEntry,
  type Format,
  orUnreadable,
  type SpecialReader,
  within,
} from './entries.js';
import { unpack } from './containers.js';
import { refuseForeign } from './foreign.js';
import { asBinary, decodeWholeBase64, type PemBlock, scanPem } from './pem.js';
import { trustedCertificateEntries } from './trusted-certificate.js';
import { lostDistrust, withhold } from './withhold.js';

export const readDerFile: Format = ({ bytes, special }) => {
  const der = asBinary(bytes);
  return der && blockEntries({ label: '', der }, '', special);
};

export const readPemFile: Format = ({ bytes, special }) => {
  const blocks = [...scanPem(bytes)];
  if (blocks.length === 0) return undefined;
  const hasCertificate = blocks.some(({ label }) => label === 'CERTIFICATE');
  let total = 0;
  const entries = blocks.flatMap((block): ListEntry[] => {
    const place = `PEM block ${block.number}`;
    if ('damage' in block && block.label === 'TRUSTED CERTIFICATE')
      throw lostDistrust('', `${place} ${block.damage}`);
    if (isKey(block)) return [];
    if ('damage' in block) return [{ kind: 'unreadable', place: '', problem: `${place} ${block.damage}` }];
    // A CA's file often has its CRL too. That is for `verify --crl`.
    if (block.label === 'X509 CRL' && hasCertificate) return [{ kind: 'remark', place, remark: 'crl' }];
    refuseForeign({ bytes: block.der, text: '' });
    const found = blockEntries(block, blocks.length > 1 ? place : '', special);
    for (const entry of block.label === 'TRUSTED CERTIFICATE' ? found : [])
      if (entry.kind === 'unreadable') throw lostDistrust(place, entry.problem);
    checkEntryCount((total += found.length));
    return found;
  });
  // The certificates beside a key are its own chain, so the file is skipped whole or not at all.
  if (blocks.some(isKey)) {
    const problem = `it holds a private key, ${entries.length > 0 ? "so its certificates are that key's own chain and no roots" : 'not a certificate or an anchor'}`;
    return [{ kind: 'unreadable', place: '', problem }, ...withhold(entries, 'off')];
  }
  // A file that also withholds trust is a root list, whose purposes are not to be passed over with a warning.
  const isList = entries.some(
    (entry) => entry.kind === 'statement' || (entry.kind === 'offer' && entry.purposes?.length === 0),
  );
  return isList
    ? entries.map((entry) => (entry.kind === 'offer' ? { ...entry, tolerated: false } : entry))
    : entries;
};

function isKey({ label }: { readonly label?: string }): boolean {
  return label?.includes('PRIVATE KEY') ?? false;
}

export const readBase64File: Format = ({ text, readInner }) => {
  const decoded = decodeWholeBase64(text);
  return decoded && readInner(decoded);
};

function blockEntries(block: PemBlock, place: string, special: SpecialReader | undefined): ListEntry[] {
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
