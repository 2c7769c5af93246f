import { groupBy } from '../common/collections.js';
import { usageError } from '../common/errors.js';
import { readCertificateFiles } from '../files/anchors.js';
import { parseStoreUrl, type StoreAddress } from '../manager/client.js';
import { Session } from '../manager/session.js';
import {
  chosenSeqNums,
  chosenTransport,
  type SignerOptions,
  type TransportOptions,
  withSigner,
} from './manager-options.js';
import { Progress } from './progress.js';
import { countValue } from './values.js';

export interface FleetOptions extends TransportOptions {
  readonly to?: readonly string[];
  readonly storeCert?: readonly string[];
  readonly fleet?: string;
  readonly concurrency: string;
}

export async function chosenStores({
  to = [],
  storeCert = [],
  fleet,
}: FleetOptions): Promise<StoreAddress[]> {
  if (to.length > 0 ? storeCert.length === 0 : storeCert.length > 0 && fleet === undefined)
    throw usageError('--to and --store-cert go together');
  const certificates = readCertificateFiles(storeCert);
  const listed = fleet === undefined ? [] : (await import('../manager/fleet.js')).readFleet(fleet);
  const stores = [...listed, ...to.map((url) => ({ url: parseStoreUrl(url), certificates }))];
  if (stores.length === 0) throw usageError('no store is given', 'pass --to with --store-cert, or --fleet');
  const [repeated] = [...groupBy(stores, ({ url }) => url.href)].find(([, same]) => same.length > 1) ?? [];
  if (repeated) throw usageError(`the store ${repeated} is given twice`);
  return stores;
}

export function chosenPace({ concurrency }: FleetOptions, stores: number): Progress {
  return new Progress(stores, countValue('--concurrency', concurrency, 1));
}

export function withSession<T>(
  options: FleetOptions & SignerOptions,
  use: (session: Session) => Promise<T>,
): Promise<T> {
  const nextSeqNum = chosenSeqNums(options);
  const transport = chosenTransport(options);
  return withSigner(options, (signer) => use(new Session({ signer, nextSeqNum, transport })));
}
