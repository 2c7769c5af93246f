// DoD InstallRoot streams (.ir4): a row of signed updates, each of which is really a list with a label.
// Only "Root" lists anchors. "CA" removes the roots' own keys, and the other two add what is to be distrusted.
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { CODE_SIGNING } from '../../core/anchor/use-limits.js';
import { readRequest } from '../client/requests.js';
import { refusedError } from '../../core/common/errors.js';
import { splitDer } from '../../core/der/read.js';
import { attachedCertificates, readEnvelope, readSignature, verifies } from '../../core/message/envelope.js';
import type { Request } from '../../core/message/request.js';
import { describeFailure, findPath } from '../../core/path/search.js';
import { keyIdOf } from '../../core/x509/certificate.js';
import { allowsUsage, extendedKeyUsage, KeyUsage } from '../../core/x509/extensions.js';
import { verifyOnHost } from '../../core/x509/signature.js';

const MAX_LISTS = 64;

export const LIST_MEANINGS: ReadonlyMap<string, string> = new Map([
  ['Root', 'the roots to trust; the only list that `sync` uses'],
  [
    'CA',
    'intermediates, not anchors; applied literally, its removals delete the roots that share their keys',
  ],
  ['Untrusted', 'certificates to distrust, although its entries say "add"'],
  ['RemoveCertificateHintList', 'certificates to delete, although its entries say "add"'],
]);

export interface StreamList {
  readonly message: Buffer;
  readonly request: Request;
  readonly label: string | undefined;
}

export function readStream(der: Buffer): StreamList[] {
  return splitDer(der)
    .items('the stream', { min: 1, max: MAX_LISTS })
    .map(({ raw: message }) => {
      const request = readRequest(message);
      const { target } = request.ref;
      // The target is "<url>;<stream>;<label>", and it is signed.
      return {
        message,
        request,
        label: target.kind === 'uri' ? /;[^;]*;([^;]*)$/.exec(target.uri)?.[1] : undefined,
      };
    });
}

/** The anchors of the Root list, once a code-signing certificate that chains to `roots` is seen to have signed it. */
export function streamAnchors(der: Buffer, roots: readonly Anchor[], at: Date): Buffer[] {
  if (roots.length === 0)
    throw refusedError(
      'it is an InstallRoot stream, which counts only once it is verified',
      'pass its root with --stream-root',
    );
  const [list, ...others] = readStream(der).filter(({ label }) => label === 'Root');
  if (list?.request.type !== 'update' || others.length > 0)
    throw refusedError('the stream does not have exactly one Root list');
  checkSigner(list.message, roots, at);
  const anchors = new Map<string, Buffer>();
  for (const entry of list.request.entries) {
    if (entry.action === 'change') throw refusedError('its Root list changes an anchor, which a list cannot');
    if (entry.action === 'remove') anchors.delete(entry.key.fingerprint);
    else anchors.set(parseAnchor(entry.anchor).key.fingerprint, entry.anchor);
  }
  if (anchors.size === 0) throw refusedError('its Root list adds no anchor');
  return [...anchors.values()];
}

function checkSigner(message: Buffer, anchors: readonly Anchor[], at: Date): void {
  const signature = readSignature(readEnvelope(message));
  const candidates = attachedCertificates(signature);
  const signer = candidates.find(
    (item) => keyIdOf(item).equals(signature.keyId) && verifies(signature, item.key, verifyOnHost),
  );
  if (!signer) throw refusedError('the signature on its Root list does not verify');
  if (
    !extendedKeyUsage(signer.extensions)?.includes(CODE_SIGNING) ||
    !allowsUsage(signer.extensions, KeyUsage.digitalSignature)
  ) {
    throw refusedError('its Root list is not signed by a code-signing certificate');
  }
  const outcome = findPath({
    targets: [signer],
    candidates,
    trust: splitTrust(anchors),
    at,
    verifier: verifyOnHost,
  });
  if (!('rule' in outcome)) return;
  const hint =
    outcome.rule === 'validity'
      ? 'to use an old stream on purpose, pass --at with a time when its signer was valid'
      : undefined;
  throw refusedError(`the signer of its Root list is not trusted: ${describeFailure(outcome)}`, hint);
}
