// The certificates that a TLS server presents. Nothing is sent to it after the handshake.
import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { connect } from 'node:tls';
import { MAX_MESSAGE_CERTIFICATES } from '../../core/common/limits.js';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** As they were sent, cross-certificates included. The time is for the whole, however slowly the server drips. */
export function fetchChain({ host, port }: Endpoint, timeoutMs: number): Promise<Buffer[]> {
  return new Promise((resolve, reject) => {
    const socket = connect({
      host,
      port,
      // RFC 6066 §3: a name has no last dot, and an address is no name.
      servername: isIP(host) ? undefined : host.replace(/\.$/, ''),
      // The caller judges the chain, and an old server has one too.
      rejectUnauthorized: false,
      ca: [],
      minVersion: 'TLSv1',
      ciphers: 'DEFAULT:@SECLEVEL=0',
    });
    const timer = setTimeout(
      () => socket.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)),
      timeoutMs,
    );
    socket.on('error', reject).on('close', () => {
      clearTimeout(timer);
      reject(new Error('it closed the connection without a certificate'));
    });
    socket.on('secureConnect', () => {
      const chain: Buffer[] = [];
      // `getPeerCertificate` would follow one line of issuers, and drop the rest.
      let next: X509Certificate | undefined = socket.getPeerX509Certificate();
      for (; next && chain.length < MAX_MESSAGE_CERTIFICATES; next = next.issuerCertificate)
        chain.push(next.raw);
      if (chain.length > 0) resolve(chain);
      socket.destroy();
    });
  });
}
