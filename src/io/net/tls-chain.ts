// The certificates that a TLS server presents. Nothing is sent to it after the handshake.
import { constants, type X509Certificate } from 'node:crypto';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import { MAX_MESSAGE_CERTIFICATES } from '../../core/common/limits.js';
import { startTls } from './starttls.js';

export interface Endpoint {
  /** A key of `PROTOCOLS`. */
  readonly protocol: string;
  readonly host: string;
  readonly port: number;
  /** The name to ask for, if not the host's. */
  readonly name?: string | undefined;
}

export type KeyType = 'RSA' | 'ECDSA';

/** TLS 1.2 and 1.3 choose a key by the signatures that a client takes, and older versions by its ciphers. */
const ONLY: Readonly<Record<KeyType, { sigalgs: string; ciphers: string }>> = {
  RSA: {
    sigalgs: 'RSA-PSS+SHA256:RSA-PSS+SHA384:RSA+SHA256:RSA+SHA384:RSA+SHA1',
    ciphers: 'aRSA:@SECLEVEL=0',
  },
  ECDSA: { sigalgs: 'ECDSA+SHA256:ECDSA+SHA384:ECDSA+SHA512:ECDSA+SHA1', ciphers: 'aECDSA:@SECLEVEL=0' },
};
const MAX_HANDSHAKE_BYTES = 256 * 1024;
/** RFC 5246 §6.2.1 and §7.4. */
const [HANDSHAKE_RECORD, SERVER_HELLO, CERTIFICATE_MESSAGE] = [22, 2, 11];

/** The server was reached, and has no certificate for this client. */
export class HandshakeFailure extends Error {}

export class HungUp extends Error {}

/** As they were sent, cross-certificates included. The time is for the whole, however slowly the server drips. */
export function fetchChain(endpoint: Endpoint, timeoutMs: number, only?: KeyType): Promise<Buffer[]> {
  const socket = connectTcp(endpoint);
  const timer = setTimeout(
    () => socket.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)),
    timeoutMs,
  );
  return new Promise<Buffer[]>((resolve, reject) => {
    // After what the server has sent is read, which says more.
    const fail = (error: Error): unknown => setImmediate(() => reject(error));
    socket
      .on('error', fail)
      .on('close', () => fail(new HungUp('it closed the connection without a certificate')));
    socket.on('connect', () => {
      startTls(socket, endpoint.protocol)
        .then(() => shakeHands(socket, endpoint, only))
        .then(resolve, reject);
    });
  }).finally(() => {
    clearTimeout(timer);
    socket.destroy();
  });
}

/** Before TLS 1.3 the chain comes in the clear. It is taken from there, as the server may go on to demand a certificate of ours. */
function shakeHands(
  socket: Socket,
  { host, name = host }: Endpoint,
  only: KeyType | undefined,
): Promise<Buffer[]> {
  return new Promise((resolve, reject) => {
    const wire = new Duplex({
      read() {},
      write: (piece: Buffer, _, done) => void socket.write(piece, () => done()),
    });
    let received = Buffer.alloc(0);
    socket.on('data', (piece: Buffer) => {
      received = Buffer.concat([received, piece]);
      const chain = chainInTheClear(received);
      if (chain?.length) resolve(chain);
      else if (received.length > MAX_HANDSHAKE_BYTES) reject(new Error('its handshake is too long'));
      else wire.push(piece);
    });
    const tls = connect({
      socket: wire,
      // RFC 6066 §3: a name has no last dot, and an address is no name.
      servername: isIP(name) ? undefined : name.replace(/\.$/, ''),
      // The caller judges the chain, and an old server has one too.
      rejectUnauthorized: false,
      ca: [],
      minVersion: 'TLSv1',
      ciphers: 'DEFAULT:@SECLEVEL=0',
      secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
      ...(only && ONLY[only]),
    });
    socket.on('close', () => setImmediate(() => tls.destroy()));
    tls.on('error', (error: Error & { reason?: string }) =>
      reject(new HandshakeFailure(`the TLS handshake failed: ${error.reason ?? error.message}`)),
    );
    tls.on('secureConnect', () => {
      const chain: Buffer[] = [];
      // `getPeerCertificate` would follow one line of issuers, and drop the rest.
      let next: X509Certificate | undefined = tls.getPeerX509Certificate();
      for (; next && chain.length < MAX_MESSAGE_CERTIFICATES; next = next.issuerCertificate)
        chain.push(next.raw);
      if (chain.length > 0) resolve(chain);
      else reject(new HandshakeFailure('it sent no certificate'));
    });
  });
}

/** The whole items at the start of `bytes`, each after a header that ends in its length. */
function* framed(
  bytes: Buffer,
  header: number,
  lengthBytes: number,
): Generator<{ type: number; body: Buffer }> {
  for (let at = 0; at + header <= bytes.length;) {
    const end = at + header + bytes.readUIntBE(at + header - lengthBytes, lengthBytes);
    if (end > bytes.length) return;
    yield { type: bytes.readUInt8(at), body: bytes.subarray(at + header, end) };
    at = end;
  }
}

/** RFC 5246 §7.4.2. */
function chainInTheClear(received: Buffer): Buffer[] | undefined {
  const records = [...framed(received, 5, 2)];
  const encrypted = records.findIndex(({ type }) => type !== HANDSHAKE_RECORD);
  const handshake = Buffer.concat(
    records.slice(0, encrypted < 0 ? undefined : encrypted).map(({ body }) => body),
  );
  const [hello, message] = framed(handshake, 4, 3);
  if (hello?.type !== SERVER_HELLO || message?.type !== CERTIFICATE_MESSAGE) return undefined;
  return [...framed(message.body.subarray(3), 3, 3)]
    .slice(0, MAX_MESSAGE_CERTIFICATES)
    .map(({ body }) => body);
}
