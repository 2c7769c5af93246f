// npm run test:go. Go is too large a download for `npm test`.
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { placeholder } from '../../src/core/formats/placeholder.js';
import { differencesFor } from '../plan/differences.js';
import { pem } from '../support/pki.js';
import { run } from '../support/rig.js';
import { BOTH, expectTrust, host, ONLY_OURS, ONLY_SYSTEMS, SSL_CERT_SETTINGS } from './host.js';

const CLIENT = `
package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
)

func main() {
	var pool *x509.CertPool
	switch os.Getenv("POOL") {
	case "new":
		pool = x509.NewCertPool()
	case "system":
		pool, _ = x509.SystemCertPool()
	}
	if pool != nil {
		roots, _ := os.ReadFile("roots.pem")
		pool.AppendCertsFromPEM(roots)
	}
	for _, server := range os.Args[1:] {
		name, port, _ := strings.Cut(server, ":")
		if _, err := tls.Dial("tcp", "127.0.0.1:"+port, &tls.Config{ServerName: name, RootCAs: pool}); err == nil {
			fmt.Println(name)
		}
	}
}
`;

it("puts Go on the export alone with both variables or a new pool, and binds it to a stand-in's limit", async (context) => {
  const { rig, trustedBy } = await host(context);
  const client = join(rig.dir, 'client');
  expect(await run('go', ['build', '-o', client, rig.file(CLIENT, 'client.go')], {})).toMatchObject({
    code: 0,
  });
  rig.file(pem(placeholder()), 'none.pem');
  await expectTrust(
    trustedBy,
    [client],
    [
      ...SSL_CERT_SETTINGS,
      [{ SSL_CERT_FILE: 'roots.pem', SSL_CERT_DIR: '' }, BOTH],
      [{ SSL_CERT_FILE: 'none.pem', SSL_CERT_DIR: 'empty' }, []],
      [{ SSL_CERT_FILE: 'missing.pem', SSL_CERT_DIR: 'missing' }, []],
      [{ SSL_CERT_FILE: 'missing.pem' }, ONLY_SYSTEMS],
      [{ POOL: 'new' }, ONLY_OURS],
      [{ POOL: 'system' }, BOTH],
    ],
  );
});

it('is judged by `plan` as it behaves', async () => {
  const { found, expected } = await differencesFor('Go');
  expect(found).toEqual(expected);
});
