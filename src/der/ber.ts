import { type AsnType, Constructed, fromBER, OctetString } from 'asn1js';
import { view } from '../common/bytes.js';
import { messageOf } from '../common/errors.js';
import { MAX_NESTING } from '../common/limits.js';
import { DerError } from './read.js';
import { listOf, tlv } from './write.js';

/** asn1js builds the whole tree, at several kilobytes a node. This is room for about 2,000 certificates. */
const MAX_BER_VALUES = 200_000;

/** Rewrites BER lengths as DER. Values that were DER already, such as certificates, keep their bytes. */
export function withDerLengths(ber: Buffer): Buffer {
  const limits = { maxDepth: MAX_NESTING, maxNodes: MAX_BER_VALUES };
  try {
    const { offset, result } = fromBER(ber, { ...limits, parseEmbedded: false, requireFullInput: true });
    if (offset < 0) throw new Error(result.error);
    return rewrite(result);
  } catch (error) {
    throw new DerError(`not valid BER: ${messageOf(error)}`);
  }
}

function rewrite(node: AsnType): Buffer {
  const raw = view(node.valueBeforeDecodeView);
  const tag = raw.readUInt8(0);
  if (node.idBlock.blockLength > 1) return raw;
  if (node instanceof Constructed || (node instanceof OctetString && node.idBlock.isConstructed))
    return listOf(tag, node.valueBlock.value.map(rewrite));
  return tlv(tag, raw.subarray(1 + node.lenBlock.blockLength));
}
