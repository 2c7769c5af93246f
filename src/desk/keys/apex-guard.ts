// An apex whose private key nobody here has would take the store away for good.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { anchorLabel } from '../../core/anchor/anchor.js';
import type { SourcedAnchor } from '../../core/anchor/merge.js';
import { fileError } from '../../io/files/errors.js';
import { readPem } from '../../core/formats/pem.js';
import { formatName } from '../../core/x509/name-string.js';
import type { PublicKey } from '../../core/x509/public-key.js';

/** Only what the distribution ships: the system's bundle may hold a private root that is rightly an apex. */
const SHIPPED_ROOTS = '/usr/share/ca-certificates/mozilla';
const STORE_NAME = /^CN=tamp-hsm store [\da-f]{16}$/;

function shippedRoots(): Buffer[] {
  try {
    return readdirSync(SHIPPED_ROOTS).map((name) => readFileSync(join(SHIPPED_ROOTS, name)));
  } catch {
    return [];
  }
}

function isPublicRootKey({ bits }: PublicKey): boolean {
  const texts = [Buffer.from(rootCertificates.join('\n')), ...shippedRoots()];
  return texts.flatMap((text) => readPem(text)).some(({ der }) => der.includes(bits));
}

/** Refuses what is surely no apex. Only `--new-key` can show that something is one. */
export function checkPlausibleApex({ anchor, source }: SourcedAnchor): void {
  const refuse = (what: string): never => {
    throw fileError(
      source,
      `${anchorLabel(anchor)} is ${what}, so you could sign nothing as this apex, and the store would be lost`,
      'an apex is the .ta file from `tamp-hsm keygen --apex`',
    );
  };
  if (anchor.name && STORE_NAME.test(formatName(anchor.name))) refuse("a store's own certificate");
  if (isPublicRootKey(anchor.key)) refuse("a public CA's root");
}
