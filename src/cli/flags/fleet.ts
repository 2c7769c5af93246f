// The stores that a command works on, and the way to them.
import { groupBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { printable } from '../../core/common/text.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { parseStoreUrl, type StoreAddress } from '../../desk/client/exchange.js';
import { readCertificateFiles, readCertificatePem } from '../../io/files/anchors.js';
import { readFile } from '../../io/files/read.js';
import { stampOf } from '../../io/files/stamps.js';
import type { Transport } from '../../io/net/http.js';
import { parseProxy } from '../../io/net/proxy.js';
import { rootsIn } from '../../io/net/roots.js';
import { httpUrlOf } from '../../io/net/url.js';
import { STORE_CERT } from './anchor-files.js';
import { many, one, orDefault, type Values } from './flag.js';
import { JSON_OUTPUT } from './output.js';
import { millisecondsValue, pathValue, positiveValue } from './values.js';

export const NETWORK = {
  ca: one('file', pathValue, 'roots for HTTPS, in place of the usual ones'),
  proxy: one(
    'url',
    (name, text) => parseProxy(text, name),
    'HTTP proxy (default: none; with NODE_USE_ENV_PROXY=1, that of the usual variables)',
  ),
};

export const FLEET = {
  to: many('url', (_, text) => parseStoreUrl(text), "a store's URL"),
  ...STORE_CERT,
  fleet: one('file', pathValue, 'JSON file of stores, each with its URL and certificate'),
  concurrency: orDefault('number', positiveValue, 'stores to work on at once', '16'),
  timeout: orDefault(
    'seconds',
    millisecondsValue,
    'how long to wait for a store; an update gets more for each entry',
    '15',
  ),
  ...NETWORK,
  ...JSON_OUTPUT,
};

export function chosenTransport({ ca, proxy }: Values<typeof NETWORK>, timeoutMs: number): Transport {
  if (ca !== undefined) return { timeoutMs, proxy, ca: rootsIn(ca, readCertificatePem, stampOf) };
  // The package's launcher names them. OpenSSL reads that file, as it may hold what we would refuse.
  const { TAMP_HSM_MACHINE_ROOTS: machines } = process.env;
  return {
    timeoutMs,
    proxy,
    ca: machines ? rootsIn(machines, (path) => readFile(path).toString(), stampOf) : undefined,
  };
}

export async function chosenStores({ to, storeCert, fleet }: Values<typeof FLEET>): Promise<StoreAddress[]> {
  if (to.length > 0 ? storeCert.length === 0 : storeCert.length > 0 && fleet === undefined)
    throw usageError('--to and --store-cert go together');
  const certificates = readCertificateFiles(storeCert);
  const listed =
    fleet === undefined ? [] : (await import('../../desk/fleet/file.js')).readFleet(fleet, parseStoreUrl);
  const stores = [...listed, ...to.map((url) => ({ url, certificates }))];
  if (stores.length === 0) throw usageError('no store is given', 'pass --to with --store-cert, or --fleet');
  return eachOnce(stores);
}

/** For stores that are not asked, whose `url` may be any name. */
export async function namedStores(fleet: string): Promise<{ url: string; certificates: Certificate[] }[]> {
  const { readFleet } = await import('../../desk/fleet/file.js');
  return eachOnce(readFleet(fleet, (text) => (httpUrlOf(text) ? parseStoreUrl(text).href : printable(text))));
}

function eachOnce<Store extends { url: URL | string }>(stores: Store[]): Store[] {
  const [repeated] = [...groupBy(stores, ({ url }) => String(url))].find(([, same]) => same.length > 1) ?? [];
  if (repeated !== undefined) throw usageError(`the store ${repeated} is given twice`);
  return stores;
}
