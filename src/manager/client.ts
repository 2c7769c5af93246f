import { request as httpRequest, type IncomingMessage } from 'node:http';
import { messageOf, systemCode, TampHsmError, usageError } from '../common/errors.js';
import { MAX_REPLY_BYTES } from '../common/limits.js';
import { mediaTypeOf } from '../message/types.js';
import type { Certificate } from '../x509/certificate.js';
import { type VerifiedReply, verifyReply } from './replies.js';
import type { Outgoing } from './requests.js';

export interface StoreAddress {
  readonly url: URL;
  /** A reply has to verify under one of these. */
  readonly certificates: readonly Certificate[];
}

export interface Transport {
  readonly timeoutMs: number;
  /** Roots for HTTPS, in PEM, in place of Node's own. */
  readonly ca: string | undefined;
}

/** The store answered 503, and may do better in a moment. */
export class Busy extends TampHsmError {}

/** A token takes some milliseconds for each object that it creates. */
const EXTRA_MS_PER_ENTRY = 30;

export function parseStoreUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.username || url?.password)
    throw usageError("a store's URL must not hold a user name or a password");
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw usageError(`"${text}" is not an http or https URL`, 'for example: http://127.0.0.1:5934/');
}

/** Posts a request. Resolves only with a reply that counts. */
export async function exchange(
  store: StoreAddress,
  outgoing: Outgoing,
  transport: Transport,
): Promise<VerifiedReply & { message: Buffer }> {
  const message = await post(store.url, outgoing, transport);
  return { ...verifyReply(message, store.certificates, outgoing.request), message };
}

async function post(url: URL, { request, message }: Outgoing, { timeoutMs, ca }: Transport): Promise<Buffer> {
  const waitMs = timeoutMs + (request.type === 'update' ? request.entries.length * EXTRA_MS_PER_ENTRY : 0);
  const signal = AbortSignal.timeout(waitMs);
  const send = url.protocol === 'https:' ? (await import('node:https')).request : httpRequest;
  const options = {
    method: 'POST',
    headers: { 'Content-Type': mediaTypeOf(request.type) },
    agent: false,
    ca,
    signal,
  };
  let response: IncomingMessage;
  let body: Buffer;
  try {
    response = await new Promise(
      (resolve, reject) => void send(url, options, resolve).on('error', reject).end(message),
    );
    body = await readBody(response);
  } catch (error) {
    const problem = signal.aborted
      ? `no answer within ${waitMs / 1000} s`
      : messageOf(error) || systemCode(error);
    throw new TampHsmError('ERR_STORE_UNREACHABLE', `${url.href} did not reply: ${problem}`, {
      hint: connectionHint(url, systemCode(error) ?? ''),
      cause: error,
    });
  }
  if (response.statusCode === 200) return body;
  const said = `${url.href} answered HTTP ${response.statusCode}: ${body.toString('utf8', 0, 200).trim()}`;
  throw response.statusCode === 503
    ? new Busy('ERR_STORE_UNREACHABLE', said)
    : new TampHsmError('ERR_STORE_UNREACHABLE', said);
}

function connectionHint({ protocol }: URL, code: string): string | undefined {
  if (code === 'ECONNREFUSED') return 'check that the daemon runs, and that its --listen covers this address';
  if (/SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/.test(code))
    return 'for a private CA, pass its root with --ca';
  if (protocol === 'https:' && code === 'EPROTO') return 'if the daemon has no --tls-cert, use http://';
  if (protocol === 'http:' && code === 'ECONNRESET') return 'if the daemon has --tls-cert, use https://';
  return undefined;
}

async function readBody(response: AsyncIterable<Buffer>): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of response) {
    length += piece.length;
    if (length > MAX_REPLY_BYTES) throw new Error(`the answer is larger than ${MAX_REPLY_BYTES} bytes`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}
