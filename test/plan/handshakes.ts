// Small PKIs as people make them, and what real clients say to them over TLS.
import { createServer } from 'node:tls';
import { bitString, boolean, integer, octets, sequence, time, tlv } from '../../src/core/der/write.js';
import { ext, extension, Key, names, pem } from '../support/pki.js';
import { run } from '../support/rig.js';
import { listening } from '../support/servers.js';

export const HOST = 'www.a.example';
const serverKey = new Key();

/** `names` says how it names its issuer: by key `id`, by that and the `serial` 1, or by `name` alone. */
export function issue(
  key,
  issuer,
  { serial = 1, until = '2049-01-01', names: by = 'id', exts = undefined, above = issuer } = {},
) {
  const bySerial = by === 'serial' ? [tlv(0xa1, tlv(0xa4, above.name)), integer(1, 0x82)] : [];
  const own = exts ?? [
    extension('2.5.29.19', sequence(boolean(true)), true),
    extension('2.5.29.15', tlv(0x03, Buffer.of(1, 0x06)), true),
    extension('2.5.29.14', octets(key.id)),
  ];
  const authority =
    by === 'name' ? [] : [extension('2.5.29.35', sequence(tlv(0x80, issuer.id), ...bySerial))];
  const validity = sequence(time(new Date('2020-01-01')), time(new Date(until)));
  const body = sequence(
    tlv(0xa0, integer(2)),
    integer(serial),
    issuer.algorithm,
    issuer.name,
    validity,
    key.name,
    key.spki,
    tlv(0xa3, sequence(...own, ...authority)),
  );
  return sequence(body, issuer.algorithm, bitString(issuer.sign(body)));
}

export const serverUnder = (issuer, by = 'id', above = issuer) =>
  issue(serverKey, issuer ?? serverKey, {
    serial: 99,
    names: by,
    above,
    exts: [ext.altNames(names.dns(HOST))],
  });

export function serve(rig, chain) {
  const server = createServer({ key: serverKey.pem, cert: chain.map((der) => pem(der)).join('') }, (socket) =>
    socket
      .on('error', () => {})
      .once('data', () => socket.end('HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n')),
  );
  return listening(rig, server);
}

const JAVA = `
import java.io.File; import java.security.KeyStore; import javax.net.ssl.*;
public class Client {
  public static void main(String[] all) throws Exception {
    for (int at = 0; at < all.length; at += 2) {
      var trust = TrustManagerFactory.getInstance("PKIX");
      trust.init(KeyStore.getInstance(new File(all[at]), "changeit".toCharArray()));
      var context = SSLContext.getInstance("TLS");
      context.init(null, trust.getTrustManagers(), null);
      try (var socket = (SSLSocket) context.getSocketFactory().createSocket("127.0.0.1", Integer.parseInt(all[at + 1]))) {
        socket.startHandshake();
        System.out.println("true");
      } catch (SSLException refused) { System.out.println("false"); }
    }
  }
}`;

const GO = `package main
import ("crypto/tls"; "crypto/x509"; "fmt"; "os")
func main() {
	for at := 1; at < len(os.Args); at += 2 {
		pool := x509.NewCertPool()
		roots, _ := os.ReadFile(os.Args[at])
		pool.AppendCertsFromPEM(roots)
		_, err := tls.Dial("tcp", "127.0.0.1:"+os.Args[at+1], &tls.Config{ServerName: "${HOST}", RootCAs: pool})
		fmt.Println(err == nil)
	}
}`;

async function inOneRun(command, args, tries) {
  const { code, stdout, stderr } = await run(command, [...args, ...tries.flat()], {});
  if (code !== 0) throw new Error(stderr);
  return stdout
    .trim()
    .split('\n')
    .map((line) => line === 'true');
}

async function oneByOne(command, argsFor, tries, isAccepted = (result) => result.code === 0) {
  const results = [];
  for (const [file, port] of tries) results.push(isAccepted(await run(command, argsFor(file, port), {})));
  return results;
}

/** Each takes pairs of an export and a port, and says which it accepts. */
export const REAL = {
  OpenSSL: (_rig, tries) =>
    oneByOne(
      'openssl',
      (file, port) => [
        's_client',
        '-connect',
        `127.0.0.1:${port}`,
        '-CAfile',
        file,
        '-no-CApath',
        '-no-CAstore',
        '-verify_return_error',
        '-verify_hostname',
        HOST,
      ],
      tries,
      // Its exit code also tells how the connection ended.
      ({ stdout }) => stdout.includes('Verified peername'),
    ),
  curl: (rig, tries) =>
    oneByOne(
      'curl',
      (file, port) => [
        '-sI',
        '--noproxy',
        '*',
        '--cacert',
        file,
        '--capath',
        rig.dir,
        '--resolve',
        `${HOST}:${port}:127.0.0.1`,
        `https://${HOST}:${port}/`,
      ],
      tries,
    ),
  Java: (rig, tries) => inOneRun('java', [rig.file(JAVA, 'Client.java')], tries),
  Go: (rig, tries) => inOneRun('go', ['run', rig.file(GO, 'client.go')], tries),
};
