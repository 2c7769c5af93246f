// A document is read only where all that it says about its certificates is understood.
import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { stringify as yaml } from 'yaml';
import { integer, octets, oid, sequence } from '../../src/core/der/write.js';
import { read, refusalOf, saved } from '../files/scratch.js';
import { certificate, Key, leaf, pem } from '../support/pki.js';
import { base64, indented, spiffe } from './samples.js';

const [otherKey, ownKey] = [new Key(), new Key()];
const [good, other] = [certificate(new Key()), certificate(otherKey)];
const [A, B] = [pem(good), pem(other)];
const chain = pem(leaf(otherKey, {}, ownKey)) + B;
const print = createHash('sha256').update(other).digest('hex');
const json = (value) => JSON.stringify(value, null, 1);
const oneLine = (text) => text.replaceAll('\n', '\\n');
const block = (text, spaces) => `|\n${indented(text, spaces)}`;
const entry = (fields) => ({ roots: [{ pem: A }, { pem: B, ...fields }] });
const object = (kind, rest) => ({
  apiVersion: 'v1',
  kind,
  metadata: {
    name: 'roots',
    labels: { app: 'edge', 'cert-manager.io/managed': 'true' },
    creationTimestamp: '2024-01-01T00:00:00Z',
    generation: 2,
  },
  ...rest,
});
const ldif = (trust, der) =>
  `dn: cn=${trust},dc=example\nobjectClass: pkiCA\nipaKeyTrust: ${trust}\n${`cACertificate;binary:: ${base64(der)}`.replace(/.{76}(?=.)/g, '$&\n ')}\n\n`;
const texts = (content) => (typeof content === 'string' ? [content] : [json(content), yaml(content)]);

it.each<[string, string | object]>([
  [
    'Helm values',
    {
      replicaCount: 2,
      debug: false,
      installCRDs: true,
      image: { tag: '1.4' },
      tolerations: [],
      metrics: { enabled: false },
      securityContext: { runAsNonRoot: true, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
      tls: { enabled: true, caBundle: A, minVersion: '1.2', insecureSkipVerify: false },
    },
  ],
  [
    'settings beside a bundle',
    {
      replicas: 2,
      logLevel: 'off',
      fooBar: 'baz',
      flavour: 'mint',
      useWidgets: true,
      domain: 'a.example',
      ingress: { enabled: false },
      caBundle: A,
    },
  ],
  ['a ConfigMap', object('ConfigMap', { data: { 'ca.crt': A, 'log-level': 'info', color: 'blue' } })],
  [
    "a service account's Secret",
    object('Secret', {
      type: 'kubernetes.io/service-account-token',
      data: { 'ca.crt': base64(A), namespace: 'YQ==', token: 'YQ==' },
    }),
  ],
  [
    'a webhook',
    object('MutatingWebhookConfiguration', {
      webhooks: [
        {
          name: 'a.example',
          sideEffects: 'None',
          failurePolicy: 'Ignore',
          timeoutSeconds: 5,
          admissionReviewVersions: ['v1'],
          rules: [{ operations: ['DELETE'], scope: '*' }],
          clientConfig: { service: { name: 'a' }, caBundle: base64(A) },
        },
      ],
    }),
  ],
  [
    'an APIService',
    object('APIService', {
      spec: {
        group: 'a.example',
        version: 'v1',
        groupPriorityMinimum: 100,
        insecureSkipTLSVerify: false,
        caBundle: base64(A),
      },
      status: { conditions: [] },
    }),
  ],
  [
    'a ClusterTrustBundle',
    object('ClusterTrustBundle', { spec: { signerName: 'a.example/b', trustBundle: A } }),
  ],
  [
    'a kubeconfig',
    {
      kind: 'Config',
      'current-context': 'a',
      preferences: {},
      contexts: [{ name: 'a', context: { cluster: 'a' } }],
      clusters: ['a', 'b'].map((name) => ({
        name,
        cluster: {
          server: 'https://a.example',
          'tls-server-name': 'a',
          'disable-compression': true,
          extensions: [{ name: 'x' }],
          'certificate-authority-data': base64(A),
        },
      })),
    },
  ],
  [
    "Vault's answer",
    {
      request_id: '1',
      lease_id: '',
      lease_duration: 0,
      renewable: false,
      wrap_info: null,
      warnings: null,
      auth: null,
      mount_type: 'pki',
      data: { certificate: A, revocation_time: 0, revocation_time_rfc3339: '', issuer_id: 'a' },
    },
  ],
  [
    "EKS's answer",
    {
      cluster: {
        name: 'a',
        arn: 'arn:a',
        createdAt: '2024-01-01T00:00:00Z',
        status: 'ACTIVE',
        endpoint: 'https://a.example',
        platformVersion: 'eks.1',
        certificateAuthority: { data: base64(A) },
        tags: {},
      },
    },
  ],
  ["Terraform's output", { ca_pem: { sensitive: false, type: 'string', value: A }, region: { value: 'eu' } }],
  ["CFSSL's answer", { success: true, result: { certificate: A }, errors: [], messages: [] }],
  ['cloud-init', { packages: ['curl'], ca_certs: { remove_defaults: false, trusted: [A] } }],
  [
    'a file of cloud-init',
    { write_files: [{ path: '/etc/ssl/a.crt', permissions: '0644', owner: 'root:root', content: A }] },
  ],
  [
    'a Pod',
    object('Pod', {
      spec: {
        containers: [
          {
            name: 'a',
            image: 'a',
            env: [
              { name: 'A', value: 'b' },
              { name: 'CA_CERT', value: A },
            ],
          },
        ],
      },
    }),
  ],
  [
    'entries that are described',
    {
      version: 1,
      updated: '2024-01-01',
      roots: [
        {
          name: 'Ours',
          description: 'Never revoked',
          type: 'root',
          subject: { CN: 'a', ST: 'b' },
          serialNumber: '1',
          sha256: createHash('sha256').update(good).digest('hex'),
          notBefore: '2020-01-01',
          notAfter: '2199-01-01',
          owner: 'PKI',
          isCA: true,
          selfSigned: true,
          enabled: true,
          pem: A,
        },
      ],
    },
  ],
  [
    'a .env file',
    `# Settings\nexport FOO_BAR=baz\nPORT=80\nDEBUG=true\nCA_CERT="${oneLine(A)}"\n# CA_CERT="${oneLine(B)}"\n`,
  ],
  ['a .env file with line ends', `CA_CERT='${A}'\nDATABASE_URL=postgres://a/b # ours\n`],
  ['TOML', `title = "a"\n[tls]\nroots = [\n  """\n${A}""",\n  # "${oneLine(B)}",\n]\n[log]\nlevel = "off"\n`],
  ['properties', `server.port=80\nssl.truststore.certificates=${A.trim().replaceAll('\n', ' \\\n')}\n`],
  [
    'XML',
    `<?xml version="1.0"?>\n<roots xmlns="urn:a">\n<root name="a">\n${A}</root>\n<!--\n<root>\n${B}</root>\n-->\n</roots>\n`,
  ],
  ['long comments', `${`# Label: "${'a'.repeat(90)}"\n`.repeat(4)}${A}`],
  ['a title', `Our root:\n${A}`],
  [
    'a comment on the BEGIN line',
    `# Paste from the BEGIN CERTIFICATE line on\n${A}# From -----BEGIN CERTIFICATE----- to -----END CERTIFICATE-----, please\n`,
  ],
])('reads %s without a word', (_, content) => {
  for (const text of texts(content))
    expect(read(saved(text))).toMatchObject({ anchors: [good], warnings: [] });
});

it.each<[string, object]>([
  ['labels', { roots: { acme: A, globex: B } }],
  ['files', object('ConfigMap', { data: { acme: A, 'globex.crt': B } })],
  ['sections', { ldap: { caCert: A }, keycloak: { url: 'https://a.example', caCert: B } }],
  ['qualifiers', { internalCA: A, partnerRoots: [B] }],
])('reads bundles that are told apart by %s', (_, content) => {
  const { anchors, warnings } = read(saved(json(content)));
  expect([anchors, warnings.length]).toEqual([[good, other], _ === 'qualifiers' ? 0 : 1]);
});

it.each<[string, string | object]>([
  [
    'former.content',
    { ca_certs: { current: { ensure: 'present', content: A }, former: { ensure: 'absent', content: B } } },
  ],
  ['roots[1].pem', entry({ state: 'absent' })],
  ['roots[1].pem', entry({ Remove: true })],
  ['roots[1].pem', entry({ revocation_time: 1_700_000_000 })],
  [
    'x509CertificateData',
    {
      trustAnchors: [A, B].map((text) => ({
        enabled: text === A,
        source: { sourceType: 'CERTIFICATE_BUNDLE', sourceData: { x509CertificateData: text } },
      })),
    },
  ],
  ['ldap.tls.ca', { ca: A, ldap: { enabled: false, tls: { ca: B } } }],
  [
    'roots[1].pem',
    `defaults: &off {enabled: false}\nroots:\n- pem: ${json(A)}\n- <<: *off\n  pem: ${json(B)}\n`,
  ],
  ['root[1].pem', `[[root]]\npem = ${json(A)}\n[[root]]\nenabled = false  # old\npem = ${json(B)}\n`],
  ['root[1]', `<roots><root>${A}</root><root enabled="false">${B}</root></roots>`],
  ['[1].caCertificate', ldif('trusted', good) + ldif('distrusted', other)],
  ['<cert>', `client\nremote a.example\n<ca> \n${A}</ca>\n<cert> \n${chain}</cert>\n`],
  [
    'certificate_chain',
    {
      tls_certificates: [{ certificate_chain: { inline_string: B }, private_key: { filename: 'a.key' } }],
      validation_context: { trusted_ca: { inline_string: A } },
    },
  ],
  ['tls.cert', { tls: { ca: A, cert: B, keyFile: 'a.key' } }],
  ['tls.cert', { tls: { ca: A, cert: B } }],
  ['ldap.pem', { ca: A, ldap: { pem: chain } }],
  [
    'sources[0]; spec.sources[1]',
    object('Bundle', {
      spec: {
        sources: [{ useDefaultCAs: true }, { secret: { name: 'a' } }, { inLine: A }],
        target: { configMap: { key: 'a.pem' } },
      },
    }),
  ],
  ['tls.caFile', { tls: { ca: A, caFile: '/etc/more.pem' } }],
  ['PEM block 2 is a CRL', A + pem(sequence(), 'X509 CRL')],
])('leaves out %s, and says so', (place, content) => {
  for (const text of texts(content))
    expect(read(saved(text))).toMatchObject({ anchors: [good], warnings: [expect.stringContaining(place)] });
});

it.each<[string, string | object]>([
  ['roots[1].gesperrt', entry({ gesperrt: true })],
  ['roots[1].life_stage', entry({ life_stage: 'dusk' })],
  ['roots[1].status', entry({ status: 'resting' })],
  ['roots[1].enabled', entry({ enabled: null })],
  ['roots[1].deleted_at', entry({ deleted_at: '2024-01-01' })],
  ['roots[1].valid_until', entry({ valid_until: '2021-01-01' })],
  ['roots[1].type', entry({ type: 'Server' })],
  ['roots[1].TrustBits', entry({ TrustBits: [] })],
  ['roots[1].hosts', entry({ hosts: ['a.example'] })],
  ['roots[1].metadata', entry({ metadata: { gesperrt: true } })],
  ['roots[1].trustDomains', entry({ trustDomains: ['a.example'] })],
  [
    'CACertificatesWithConstraints',
    {
      CACertificates: [base64(good)],
      CACertificatesWithConstraints: [
        { certificate: base64(other), constraints: { permitted_dns_names: ['a.example'] } },
      ],
    },
  ],
  ['graveyard', { trusted: [A], graveyard: [B] }],
  ['graveyard', { graveyard: [B] }],
  ['graveyard', { current: { roots: [A] }, graveyard: { roots: [B] } }],
  ['certificates.graveyard', { certificates: { current: [A], graveyard: [B] } }],
  ['data.retired.crt', object('ConfigMap', { data: { 'ca.crt': A, 'retired.crt': B } })],
  ['metadata', { kind: 'ConfigMap', metadata: { name: 'distrusted-roots' }, data: { 'ca.crt': B } }],
  ['tls.zustand', { ca: A, tls: { ca: B, zustand: 'gesperrt' } }],
  ['tls.max_path_length', { tls: { ca: B, max_path_length: 0 } }],
  ['zustand', { certificate: B, zustand: 'gesperrt' }],
  ['roots[1].validity.end', entry({ validity: { end: '2021-01-01' } })],
  ['roots[1].labels', entry({ labels: { state: 'retired' } })],
  ['roots[1].isCA', entry({ isCA: false })],
  ['CA (repeated)', `CA=${json(B)}\nCA=${json(A)}\n`],
  ['tls.allowedDomains', { tls: { ca: B, allowedDomains: ['a.example'] } }],
  ['gesperrt', { gesperrt: true, tls: { ca: B } }],
  ['policy', { roots: [A, B], policy: { blocked: [print] } }],
  ['rotation_out', { roots: { acme: A, globex: B }, rotation_out: ['globex'] }],
  ['keys[1].tainted', spiffe(good).replace('"x5c"', '"tainted": true, $&')],
  ['CA_CERT_OLD', `CA_CERT=${json(A)}\nCA_CERT_OLD=${json(B)}\n`],
  ['roots[1].!delete', `roots:\n- ${json(A)}\n- !delete ${json(B)}\n`],
])('refuses %s by its path, even when asked to skip', (path, content) => {
  for (const text of texts(content)) {
    const said = refusalOf(saved(text), { skipUnreadable: true });
    expect(said).toContain(`: ${path}: this part of the`);
    expect(said).toContain('into a file of its own');
  }
});

it('advises a command only for a bundle that is understood, and only with plain names', () => {
  expect(refusalOf(saved(json(entry({ gesperrt: true }))))).toContain(`jq -r '.["roots"][0]["pem"]' FILE`);
  expect(refusalOf(saved(json({ "ca';": A, graveyard: [B] })))).toContain("jq -r '.FIELD' FILE");
});

it.each<[RegExp, string | object]>([
  [
    /line \d+: it is not valid YAML/,
    `trusted:\n\t- |\n${A.replace(/^(?=.)/gm, '\t\t')}distrusted:\n\t- |\n${B.replace(/^(?=.)/gm, '\t\t')}`,
  ],
  [/not valid JSON/, `{"trusted": ["\n${A}"],\n"other": ["\n${B}"]\n`],
  [
    /template.*\nrender/,
    `data:\n  ca.crt: ${block(A, 4)}  {{- if .Values.old }}\n  b.crt: ${block(B, 4)}  {{- end }}\n`,
  ],
  [/"Distrusted roots" is amid PEM/, `${A}Distrusted roots:\n${B}`],
  [/not valid JSON, YAML/, `trusted:\n${A}graveyard:\n${B}`],
  [/"gesperrt" is amid PEM/, `${A}gesperrt: true\n${B}`],
  [/keytool's listing/, `Entry type: PrivateKeyEntry\n${chain}`],
  [/"enabled" is amid PEM/, `${A}enabled: false\n${B}`],
  [/value in a program/, `resource "a" "b" {\n  count = 0\n  ca = <<EOT\n${B}EOT\n}\n`],
  [/value in a program/, `const roots = [\n  \`${A}\`,\n];\n`],
  [/well-formed XML/, `<roots><root>\n${A}</roots>`],
  [/merge conflict/, `<<<<<<< HEAD\n${A}=======\n${B}>>>>>>> old\n`],
  [/a patch/, `@@ -1,2 +1,2 @@\n ${oneLine(A)}\n-${oneLine(B)}\n`],
  [/holds no anchor/, `# CA_CERT=${json(B)}\nPORT=80\n`],
  [/holds no anchor/, `port: 80\n# ca: ${json(B)}\n`],
  [/holds no anchor/, chain + ownKey.pem],
  [/may take trust away/, { trusted: [A], distrusted: [B.slice(0, 200)] }],
  [/may take trust away/, { distrusted: [print] }],
  [/crl-verify/, `client\ncrl-verify a.crl\n<ca>\n${A}</ca>\n`],
  [/trust domains/, { 'a.example': A, 'b.example': B }],
  [/trust domains/, { bundles: { 'spiffe://a': A, 'spiffe://b': B } }],
  [
    /trust domains/,
    { trust_domains: [A, B].map((text, at) => ({ name: `d${at}`, trust_bundle: { inline_string: text } })) },
  ],
  [
    /trust domains/,
    { items: [A, B].map((text, at) => ({ spec: { trustDomain: `d${at}`, trustDomainBundle: text } })) },
  ],
  [
    /trust domains/,
    { clusters: [A, B].map((text) => ({ cluster: { 'certificate-authority-data': base64(text) } })) },
  ],
  [/Sigstore.*\n.*jq/, { mediaType: 'application/vnd.dev.sigstore.trustedroot+json;version=0.1' }],
  [/Chromium.*\n.*openssl/, `trust_anchors {\n  sha256_hex: "${print}"\n}\n`],
  [/mobileconfig.*\n.*plutil/, `<?xml version="1.0"?>\n<plist version="1.0"><key>PayloadType</key></plist>`],
  [
    /BCFKS.*\n.*keytool/,
    base64(sequence(sequence(sequence(oid('1.2.840.113549.1.5.13')), octets(good)), integer(1))),
  ],
])('refuses with %s, even when asked to skip', (words, content) => {
  for (const text of texts(content)) expect(refusalOf(saved(text), { skipUnreadable: true })).toMatch(words);
});

it('takes no block from a line that is commented out', () => {
  const text = `${A}# was ${(B + B).replaceAll('\n', ' ')}\n`;
  expect(read(saved(text), { skipUnreadable: true }).anchors).toEqual([good]);
});

it.each([
  ['a list', { distrusted: [B] }],
  ['a switch', { pem: B, revoked: true }],
  ['an alias', `all: {roots: [&old ${json(B)}]}\nblocklist: [*old]\n`],
])('lets %s that distrusts a root bind the bundle beside it', (_, content) => {
  for (const text of texts(content)) expect(read([saved(A + B), saved(text)]).anchors).toEqual([good]);
});

it('does not call a root left out that another file brings in', () => {
  expect(read([saved(B), saved(json({ pem: B, enabled: false }))])).toMatchObject({
    anchors: [other],
    warnings: [expect.stringContaining('another brings its key in')],
  });
});

it("warns of an end that is earlier than the certificate's, and yet to come", () => {
  expect(read(saved(json(entry({ expires: '2090-01-01' })))).warnings).toEqual([
    expect.stringContaining('roots[1].expires is earlier'),
  ]);
});
