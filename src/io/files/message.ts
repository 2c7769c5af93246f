// A TAMP message or a feed in a file: DER, PEM or bare base64.
import { withDerLengths } from '../../core/der/ber.js';
import { ifDecodable } from '../../core/der/read.js';
import { readEncoded } from '../../core/formats/pem.js';
import { ContentInPieces, readEnvelope } from '../../core/message/envelope.js';
import { readFile } from './read.js';

export const BER_HINT =
  'the envelope is in BER, and TAMP needs DER. Convert it with `openssl cms -cmsout -inform DER -in FILE -outform DER -out NEW`';

/** What does not decode as text is left as it is, for the message's own parser to refuse. */
export function messageIn(bytes: Buffer): Buffer {
  const [only, ...more] = ifDecodable(() => readEncoded(bytes)) ?? [];
  return only && more.length === 0 ? only.der : bytes;
}

export function readMessageFile(path: string): Buffer {
  return messageIn(readFile(path));
}

/** For a message that has been refused as badly encoded. */
export function isBer(message: Buffer): boolean {
  try {
    readEnvelope(message);
  } catch (error) {
    if (error instanceof ContentInPieces) return true;
  }
  return ifDecodable(() => withDerLengths(message))?.equals(message) === false;
}
