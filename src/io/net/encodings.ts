// Reads an answer's body, within a bound both on what arrives and on what it inflates to.
import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { messageOf, systemCode } from '../../core/common/errors.js';

export const ACCEPTED_ENCODINGS = 'gzip';
/** A bucket serves a file in the coding that it was uploaded in, whatever the request accepts. */
const DECODERS = new Map<string, 'gunzip' | 'inflate' | 'brotliDecompress'>([
  ['gzip', 'gunzip'],
  ['x-gzip', 'gunzip'],
  ['deflate', 'inflate'],
  ['br', 'brotliDecompress'],
]);
const MAX_CODINGS = 2;

/** In the order that they were applied (RFC 9110 §8.4). */
function codingsOf({ headers }: Pick<IncomingMessage, 'headers'>): string[] {
  return headers['content-encoding']?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** It is passed over, as uploaders put all sorts in this header. It may explain a body that makes no sense. */
export function unknownCoding(answer: Pick<IncomingMessage, 'headers'>): string | undefined {
  return codingsOf(answer).find((coding) => coding !== 'identity' && !DECODERS.has(coding));
}

export async function readBody(
  response: AsyncIterable<Buffer> & Pick<IncomingMessage, 'headers'>,
  maxBytes: number,
): Promise<Buffer> {
  const tooLarge = `the answer is larger than ${maxBytes} bytes`;
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of response) {
    length += piece.length;
    if (length > maxBytes) throw new Error(tooLarge);
    pieces.push(piece);
  }
  let body: Buffer = Buffer.concat(pieces);
  const decoders = length === 0 ? [] : codingsOf(response).flatMap((coding) => DECODERS.get(coding) ?? []);
  if (decoders.length > MAX_CODINGS)
    throw new Error(`the answer is compressed ${decoders.length} times over`);
  for (const decoder of decoders.toReversed()) {
    const decode = promisify<Buffer, { maxOutputLength: number }, Buffer>(
      (await import('node:zlib'))[decoder],
    );
    body = await decode(body, { maxOutputLength: maxBytes }).catch((cause: unknown) => {
      const isLarge = systemCode(cause) === 'ERR_BUFFER_TOO_LARGE';
      throw new Error(
        isLarge ? `${tooLarge} once inflated` : `the answer does not inflate: ${messageOf(cause)}`,
        { cause },
      );
    });
  }
  return body;
}
