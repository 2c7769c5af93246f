import { it } from 'vitest';
import { placeholder } from '../../src/core/formats/placeholder.js';
import { pem } from '../support/pki.js';
import { BOTH, expectTrust, host, ONLY_OURS, ONLY_SYSTEMS, SSL_CERT_SETTINGS } from './host.js';

/** Debian's own, which has its packages. */
const python = (script) => ['/usr/bin/python3', '-c', `import os, socket, ssl, sys\n${script}`];

const SSL = python(`
context = ssl.create_default_context(cafile=os.getenv('CAFILE'))
if os.getenv('LOAD'):
    context.load_verify_locations(os.getenv('LOAD'))
for name, port in (server.split(':') for server in sys.argv[1:]):
    try:
        context.wrap_socket(socket.create_connection(('127.0.0.1', port)), server_hostname=name)
        print(name)
    except ssl.SSLCertVerificationError:
        pass
`);

const REQUESTS = python(`
import requests
resolve = socket.getaddrinfo
socket.getaddrinfo = lambda _, *rest: resolve('127.0.0.1', *rest)
session = requests.Session()
session.verify = os.getenv('SESSION_VERIFY', True)
for server in sys.argv[1:]:
    try:
        session.get('https://' + server, verify=os.getenv('VERIFY'))
        print(server.split(':')[0])
    except requests.exceptions.SSLError:
        pass
`);

it("says which settings put Python on the export alone, and binds it to a stand-in's limit", async (context) => {
  const { rig, trustedBy } = await host(context);
  rig.file(pem(placeholder()), 'none.pem');
  await expectTrust(trustedBy, SSL, [
    ...SSL_CERT_SETTINGS,
    [{ REQUESTS_CA_BUNDLE: 'roots.pem' }, ONLY_SYSTEMS],
    [{ CAFILE: 'roots.pem' }, ONLY_OURS],
    [{ CAFILE: 'none.pem' }, []],
    [{ LOAD: 'roots.pem' }, BOTH],
  ]);
  await expectTrust(trustedBy, REQUESTS, [
    [{ SSL_CERT_FILE: 'roots.pem', SSL_CERT_DIR: 'hashed' }, ONLY_SYSTEMS],
    [{ REQUESTS_CA_BUNDLE: 'roots.pem' }, ONLY_OURS],
    [{ REQUESTS_CA_BUNDLE: 'none.pem' }, []],
    [{ VERIFY: 'roots.pem' }, ONLY_OURS],
    [{ SESSION_VERIFY: 'roots.pem', REQUESTS_CA_BUNDLE: 'certs/ca-certificates.crt' }, ONLY_SYSTEMS],
  ]);
});
