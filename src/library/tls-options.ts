import { splitTrust, trustInSet } from '../core/anchor/trust.js';
import { sha256Hex } from '../core/common/bytes.js';
import { tlsTrust } from '../io/net/tls-trust.js';
import { anchorSet } from './anchor-set.js';
import { checkLists, checkOptions, crlsIn, setIn } from './input.js';
import type { PathOptions } from './validate-path.js';

/** What Node tells of a server's certificate. */
interface PeerCertificate {
  readonly raw: Uint8Array;
  readonly issuerCertificate?: PeerCertificate;
}

/** Spread these last, and change none of them. */
export interface TlsOptions {
  readonly ca: string;
  readonly checkServerIdentity: (host: string, certificate: PeerCertificate) => Error | undefined;
  readonly rejectUnauthorized: true;
  readonly session: undefined;
  readonly sessionIdContext: string;
}

/**
 * Options for Node's `tls.connect` and `https`, under which every limit of the anchors binds. A server's chain must
 * pass OpenSSL, and then `validatePath` for its host and for `serverAuth`. They are for clients only.
 *
 * @example
 * ```ts
 * https.get('https://www.partner.example/', tlsOptions({ anchors }), (response) => response.pipe(process.stdout));
 * ```
 */
export function tlsOptions(options: Pick<PathOptions, 'anchors' | 'set' | 'crls'>): TlsOptions {
  const { anchors: given, crls: encoded } = checkOptions(options, ['anchors', 'set', 'crls']);
  checkLists({ anchors: given ?? null, crls: encoded });
  const { anchors } = anchorSet(given);
  const crls = encoded?.flatMap(crlsIn);
  const set = setIn(options.set);
  const identity = JSON.stringify([
    set,
    anchors.map(({ hash }) => hash),
    crls?.map(({ der }) => sha256Hex(der)),
  ]);

  return {
    ...tlsTrust(trustInSet(splitTrust(anchors), set), crls),
    // NODE_TLS_REJECT_UNAUTHORIZED=0 would otherwise switch all of this off.
    rejectUnauthorized: true,
    // Node does not check the server of a resumed session. This displaces the session that an agent would offer.
    session: undefined,
    // OpenSSL resumes no session from another context, and an agent shares no socket with one.
    sessionIdContext: sha256Hex(identity).slice(0, 32),
  };
}
