import { TampHsmError } from '../common/errors.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readInteger } from '../der/values.js';
import { integer } from '../der/write.js';
import { Unsupported } from '../x509/algorithm.js';

/** RFC 5934 §5, each at the index that is its code. */
export const STATUSES = [
  'success',
  'decodeFailure',
  'badContentInfo',
  'badSignedData',
  'badEncapContent',
  'badCertificate',
  'badSignerInfo',
  'badSignedAttrs',
  'badUnsignedAttrs',
  'missingContent',
  'noTrustAnchor',
  'notAuthorized',
  'badDigestAlgorithm',
  'badSignatureAlgorithm',
  'unsupportedKeySize',
  'unsupportedParameters',
  'signatureFailure',
  'insufficientMemory',
  'unsupportedTAMPMsgType',
  'apexTAMPAnchor',
  'improperTAAddition',
  'seqNumFailure',
  'contingencyPublicKeyDecrypt',
  'incorrectTarget',
  'communityUpdateFailed',
  'trustAnchorNotFound',
  'unsupportedTAAlgorithm',
  'unsupportedTAKeySize',
  'unsupportedContinPubKeyDecryptAlg',
  'missingSignature',
  'resourcesBusy',
  'versionNumberMismatch',
  'missingPolicySet',
  'revokedCertificate',
  'unsupportedTrustAnchorFormat',
  'improperTAChange',
  'malformed',
  'cmsError',
  'unsupportedTargetIdentifier',
] as const;
const OTHER = 127;

/** A status code of RFC 5934 §5, by name. */
export type Status = (typeof STATUSES)[number] | 'other';

/** What a store says to a request that it has taken before: the number is used, or the signer or the kit has been replaced. */
export const REFUSALS_OF_A_PAST_REQUEST: ReadonlySet<Status> = new Set([
  'seqNumFailure',
  'noTrustAnchor',
  'contingencyPublicKeyDecrypt',
]);

export function encodeStatus(status: Status, tag: number = Tag.enumerated): Buffer {
  return integer(status === 'other' ? OTHER : STATUSES.indexOf(status), tag);
}

export function readStatus(value: Der, tag: number = Tag.enumerated): Status {
  const code = Number(readInteger(value.expect(tag, 'a status')));
  const status = code === OTHER ? 'other' : STATUSES[code];
  if (!status) throw new DerError(`the status ${code} is unknown`);
  return status;
}

/** A "no" with its status. The reason goes to the log, as TAMP has no field for it. */
export class Refusal extends TampHsmError {
  readonly status: Status;

  constructor(status: Status, reason: string) {
    super('ERR_REFUSED', reason);
    this.status = status;
  }
}

const UNSUPPORTED_STATUS = {
  digest: 'badDigestAlgorithm',
  algorithm: 'badSignatureAlgorithm',
  parameters: 'unsupportedParameters',
  keySize: 'unsupportedKeySize',
  unwrap: 'unsupportedContinPubKeyDecryptAlg',
} as const;

/** The refusal that an error amounts to. One that is no fault of the message is thrown on. */
export function toRefusal(error: unknown, ifUndecodable: Status = 'decodeFailure'): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof DerError) return new Refusal(ifUndecodable, error.message);
  if (error instanceof Unsupported) return new Refusal(UNSUPPORTED_STATUS[error.part], error.message);
  throw error;
}

/** Decodes one part of a message, whose faults of syntax have a status of their own. */
export function decoding<T>(status: Status, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw toRefusal(error, status);
  }
}
