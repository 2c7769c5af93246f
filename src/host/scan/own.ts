// The files of tamp-hsm itself that hold roots, and that no program trusts.
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';

const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

export function ownUnusedPaths(): string[] {
  const runtime = dirname(dirname(process.execPath));
  const runtimes = ['/usr/lib/tamp-hsm/runtime', ...(runtime.endsWith('/tamp-hsm/runtime') ? [runtime] : [])];
  // As the package's launcher decides.
  const usesOwnRoots =
    process.env.NODE_EXTRA_CA_CERTS !== undefined || !BUNDLES.some((path) => existsSync(path));
  return ['/var/lib/tamp-hsm-system/saved', ...(usesOwnRoots ? [] : runtimes)];
}
