import { groupBy } from '../common/collections.js';
import { usageError } from '../common/errors.js';
import { readCertificateFiles } from '../files/anchors.js';
import { parseStoreUrl, type StoreAddress } from '../manager/client.js';
import type { Pace } from '../manager/each-store.js';
import { sequenceNumbers } from '../manager/requests.js';
import { Session } from '../manager/session.js';
import { chosenTransport, type SignerOptions, type TransportOptions, withSigner } from './manager-options.js';
import { countValue, optional, seqNumValue } from './values.js';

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
  if ((to.length === 0) !== (storeCert.length === 0)) throw usageError('--to and --store-cert go together');
  const certificates = readCertificateFiles(storeCert);
  const listed = fleet === undefined ? [] : (await import('../manager/fleet.js')).readFleet(fleet);
  const stores = [...listed, ...to.map((url) => ({ url: parseStoreUrl(url), certificates }))];
  if (stores.length === 0) throw usageError('no store is given', 'pass --to with --store-cert, or --fleet');
  const [repeated] = [...groupBy(stores, ({ url }) => url.href)].find(([, same]) => same.length > 1) ?? [];
  if (repeated) throw usageError(`the store ${repeated} is given twice`);
  return stores;
}

export function chosenPace({ concurrency }: FleetOptions, stores: number): Pace {
  return {
    concurrency: countValue('--concurrency', concurrency, 1),
    onProgress: (done): void => {
      if (process.stderr.isTTY)
        process.stderr.write(done < stores ? `\r${done} of ${stores} stores done` : '\r\u001b[K');
    },
  };
}

export function withSession<T>(
  options: FleetOptions & SignerOptions,
  use: (session: Session) => Promise<T>,
): Promise<T> {
  const nextSeqNum = sequenceNumbers(optional('--seq', options.seq, seqNumValue));
  const transport = chosenTransport(options);
  return withSigner(options, (signer) => use(new Session({ signer, nextSeqNum, transport })));
}
