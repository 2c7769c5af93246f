// Takes one signed request to stores.
import { randomBytes } from 'node:crypto';
import { refusedError, TampHsmError } from '../../core/common/errors.js';
import { oid, sequence, tlv } from '../../core/der/write.js';
import { succeeded } from '../../core/message/reply.js';
import { encodeRequest, type Request } from '../../core/message/request.js';
import { ALL_MODULES } from '../../core/message/target.js';
import { contentTypeOf } from '../../core/message/types.js';
import type { Transport } from '../../io/net/http.js';
import { exchange, type StoreAddress } from '../client/exchange.js';
import { AnsweringStores, eachStore, type Pace } from '../client/each-store.js';
import { unenforced, type VerifiedReply } from '../client/replies.js';
import type { Outgoing } from '../client/requests.js';

export type Delivery =
  | ({ readonly url: URL; readonly status: 'applied' | 'alreadyApplied' | 'refused' } & VerifiedReply)
  | { readonly url: URL; readonly status: 'failed'; readonly error: TampHsmError };

/** An unsigned query. It changes nothing and needs no key, and the signed refusal shows what the store enforces. */
function probe(): Outgoing {
  const seqNum = randomBytes(8).readBigUInt64BE() >> 1n;
  const request: Request = { type: 'statusQuery', terse: true, ref: { target: ALL_MODULES, seqNum } };
  return { request, message: sequence(oid(contentTypeOf(request.type)), tlv(0xa0, encodeRequest(request))) };
}

export async function deliver(
  store: StoreAddress,
  outgoing: Outgoing,
  transport: Transport,
): ReturnType<typeof exchange> {
  if (unenforced(outgoing, [])) {
    const ignored = unenforced(outgoing, (await exchange(store, probe(), transport)).enforces);
    if (ignored)
      throw refusedError(
        `not sent: the request installs ${ignored}, which this store would not enforce`,
        'upgrade tamp-hsm on that store first',
      );
  }
  return exchange(store, outgoing, transport);
}

export function deliverToFleet(
  stores: readonly StoreAddress[],
  outgoing: Outgoing,
  transport: Transport,
  pace: Pace,
): Promise<Delivery[]> {
  const answering = new AnsweringStores();
  return eachStore<Delivery>(
    stores,
    pace,
    async (store) => {
      const { message: _, ...verified } = await deliver(store, outgoing, transport);
      const { reply } = verified;
      answering.claim(verified.store, store.url);
      const refused = reply.remarks?.inEffect ? 'alreadyApplied' : 'refused';
      return { ...verified, url: store.url, status: succeeded(reply) ? 'applied' : refused };
    },
    ({ url }, error) => ({ url, status: 'failed', error }),
  );
}
