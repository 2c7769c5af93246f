// What a client says in the clear, before a server of each protocol starts TLS.
import type { Socket } from 'node:net';
import { withDerLengths } from '../../core/der/ber.js';
import { Der, ifDecodable, splitDer } from '../../core/der/read.js';
import { integer, sequence, tlv } from '../../core/der/write.js';

const MAX_ANSWER_BYTES = 64 * 1024;

/** Sends something, and waits until `isWhole` says that the answer is. */
type Ask = (question: string | Buffer, isWhole: (answer: string) => boolean) => Promise<string>;

interface Protocol {
  readonly port: number;
  /** Resolves with whether the server has agreed. */
  readonly start?: (ask: Ask) => Promise<boolean>;
}

/** RFC 5321 §4.2.1: the last line of a reply has no hyphen after its code. */
const isSmtpReply = (text: string): boolean => /(?:^|\n)\d{3}(?: [^\n]*|\r)?\n$/.test(text);

export const PROTOCOLS: Readonly<Record<string, Protocol>> = {
  tls: { port: 443 },
  /** RFC 3207 §4. */
  smtp: {
    port: 25,
    async start(ask) {
      const says = async (line: string, code: string): Promise<boolean> =>
        (await ask(line, isSmtpReply)).startsWith(code);
      return (
        (await says('', '220')) &&
        (await says('EHLO tamp-hsm.invalid\r\n', '250')) &&
        says('STARTTLS\r\n', '220')
      );
    },
  },
  /** RFC 9051 §6.2.1. */
  imap: {
    port: 143,
    async start(ask) {
      if (!/^\* OK/i.test(await ask('', (text) => text.endsWith('\n')))) return false;
      return /^a OK/im.test(await ask('a STARTTLS\r\n', (text) => /(?:^|\n)a [^\n]*\n$/.test(text)));
    },
  },
  /** RFC 4511 §4.14. */
  ldap: {
    port: 389,
    async start(ask) {
      const request = sequence(integer(1), tlv(0x77, tlv(0x80, Buffer.from('1.3.6.1.4.1.1466.20037'))));
      // Active Directory writes each length in four bytes.
      const read = (text: string): Der | undefined =>
        ifDecodable(() => splitDer(withDerLengths(Buffer.from(text, 'latin1'))));
      const answer = read(await ask(request, (text) => read(text) !== undefined));
      const response = ifDecodable(() => answer?.items('the answer')[1]);
      return (
        response?.tag === 0x78 && (ifDecodable(() => response.child()?.body.equals(Buffer.of(0))) ?? false)
      );
    },
  },
  /** PostgreSQL's SSLRequest. */
  postgres: {
    port: 5432,
    start: async (ask) => (await ask(Buffer.from('0000000804d2162f', 'hex'), () => true)) === 'S',
  },
};

/** Throws if the server will not start TLS. The caller watches the socket for errors, and for its end. */
export async function startTls(socket: Socket, protocol: string): Promise<void> {
  const ask: Ask = (question, isWhole) =>
    new Promise((resolve) => {
      let answer = '';
      const onData = (piece: Buffer): void => {
        answer += piece.toString('latin1');
        if (answer.length > MAX_ANSWER_BYTES) socket.destroy(new Error(`its answer is no ${protocol}`));
        if (!isWhole(answer)) return;
        socket.off('data', onData);
        resolve(answer);
      };
      socket.on('data', onData).write(question);
    });
  if ((await PROTOCOLS[protocol]?.start?.(ask)) === false)
    throw new Error(`it does not start TLS for ${protocol}`);
}
