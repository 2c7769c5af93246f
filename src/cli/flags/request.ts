// What every `request` command has.
import { signRequest } from '../../desk/client/requests.js';
import { usageError } from '../../core/common/errors.js';
import { readCertificateFiles, readCrlFiles } from '../../io/files/anchors.js';
import { clockSeqNum } from '../../core/message/fields.js';
import type { RequestBody } from '../../core/message/request.js';
import { whyAttributes } from '../../core/message/request-attributes.js';
import { formatTarget } from '../../core/message/target.js';
import { keyIdOf } from '../../core/x509/certificate.js';
import { Exit, type ExitCode, note } from '../ui/output.js';
import { many, toggle, type Values } from './flag.js';
import { emit, OUTPUT } from './output.js';
import { SIGNER, WHY, withSigner } from './signer.js';
import { chosenTarget, TARGET } from './target.js';
import { pathValue } from './values.js';

export const REQUEST = {
  ...SIGNER,
  ...WHY,
  ...OUTPUT,
  cert: many('file', pathValue, 'certificates of a signer that is certified through a path'),
  crl: many('file', pathValue, 'CRL to go with them'),
  ...TARGET,
};

export const TERSE = { terse: toggle('ask for the short form of the reply') };

/** Signs and writes the request that `build` makes for its sequence number. */
export async function writeRequest(
  flags: Values<typeof REQUEST> & { readonly terse?: boolean },
  build: (seqNum: bigint) => RequestBody,
  attributes: readonly Buffer[] = [],
): Promise<ExitCode> {
  const target = chosenTarget(flags);
  const certificates = readCertificateFiles(flags.cert);
  const attachments = {
    attributes: [...attributes, ...whyAttributes(flags.why)],
    certificates: certificates.map(({ der }) => der),
    crls: readCrlFiles(flags.crl).map(({ der }) => der),
  };
  const { request, message } = await withSigner(flags, (signer) => {
    const own = certificates.find(({ key }) => key.fingerprint === signer.key.fingerprint);
    if (certificates.length > 0 && !own)
      throw usageError('no certificate from --cert is for the signing key');
    const keyId = own && !flags.keyId ? keyIdOf(own) : signer.keyId;
    const seqNum = flags.seq ?? clockSeqNum();
    const body = { ...build(seqNum), ref: { target, seqNum }, terse: flags.terse ?? false };
    return signRequest(body, { ...signer, keyId }, attachments);
  });
  emit(message, flags);
  note(`signed ${request.type} ${request.ref.seqNum} for ${formatTarget(target)}`);
  return Exit.done;
}
