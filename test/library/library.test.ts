import { createPublicKey, X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { NULL, sequence } from '../../src/core/der/write.js';
import * as library from '../../src/index.js';
import { provisioned } from '../support/fixtures.js';
import { certificate, dn, ext, GOLD, Key, leaf, named, names, pem, subtrees } from '../support/pki.js';
import { PIN, ROOT, run } from '../support/rig.js';
import { add, QUERY, query, signed, update } from '../support/tamp.js';

const { openStore, readAnchors, TrustAnchor, validatePath } = library;
const key = new Key();
const root = certificate(key);
const bytes = (buffer) => new Uint8Array(buffer);
const failure = (code) => expect.objectContaining({ name: 'TampHsmError', code });

it('exports only what is documented', () => {
  expect(Object.keys(library).toSorted()).toEqual([
    'TampHsmError',
    'TrustAnchor',
    'openStore',
    'readAnchors',
    'tlsOptions',
    'validatePath',
  ]);
});

describe('TrustAnchor', () => {
  it.each([root, pem(root), new X509Certificate(root)])('is made from a certificate in form %#', (input) => {
    expect(TrustAnchor.fromCertificate(input)).toMatchObject({
      form: 'certificate',
      trustedCertificate: bytes(root),
      caNameDer: bytes(key.name),
      publicKey: bytes(key.spki),
      keyId: bytes(key.id),
      nameConstraints: undefined,
    });
  });

  it('is made from a name and a key, and reads back what it was given', () => {
    const nameConstraints = bytes(
      subtrees([names.dns('a.test'), names.email('a.test'), names.dns('b.test')]),
    );
    const options = {
      nameConstraints,
      title: 'Root',
      policies: [GOLD],
      policyFlags: ['requireExplicitPolicy' as const],
      pathLength: 1,
    };
    const anchor = TrustAnchor.fromName('CN=Root, O=Example', createPublicKey(key.privateKey), options);
    expect(anchor).toMatchObject({
      ...options,
      form: 'taInfo',
      caName: 'CN=Root,O=Example',
      caNameDer: bytes(dn('Example', 'Root')),
      trustedCertificate: undefined,
    });
    expect(
      TrustAnchor.fromDer(anchor.toDer()).equals(
        TrustAnchor.fromName(dn('Example', 'Root'), key.spki, options),
      ),
    ).toBe(true);
    expect(anchor.equals(TrustAnchor.fromCertificate(root))).toBe(false);
    expect(anchor.toString()).toMatch(/CN=Root,O=Example[^]*dns:a\.test/);
  });

  it('takes null for no name constraints', () => {
    expect(TrustAnchor.fromCertificate(root, { nameConstraints: null }).toDer()).toEqual(bytes(root));
    expect(TrustAnchor.fromName('CN=a', key.spki, null).nameConstraints).toBeUndefined();
  });

  it('reads back purposes and a distrust date', () => {
    const limits = { purposes: ['serverAuth', GOLD], distrustAfter: new Date('2024-06-30') };
    const anchor = TrustAnchor.fromDer(TrustAnchor.fromCertificate(root, limits).toDer());
    anchor.distrustAfter.setTime(0);
    expect(anchor).toMatchObject({ ...limits, distrusted: false });
  });

  it("never loosens a certificate's own constraints", async () => {
    const limited = certificate(key, key, { pathLength: 0, exts: [ext.names([names.dns('a.test')])] });
    const anchor = TrustAnchor.fromCertificate(limited, {
      pathLength: 5,
      nameConstraints: subtrees([names.dns('test')]),
    });
    expect(anchor.pathLength).toBe(0);
    expect(
      await validatePath(leaf(key, { exts: [ext.altNames(names.dns('b.test'))] }), { anchors: [anchor] }),
    ).toMatchObject({ rule: 'nameConstraints' });
  });

  it('is immutable, and copies bytes both ways', () => {
    const given = named(key, { cert: root, names: subtrees([names.dns('a.test')]) });
    const input = bytes(given);
    const anchor = TrustAnchor.fromDer(input);
    const outputs = [
      anchor.toDer(),
      anchor.trustedCertificate,
      anchor.caNameDer,
      anchor.publicKey,
      anchor.keyId,
      anchor.nameConstraints,
      anchor.extensions[0].value,
    ];
    for (const array of [input, ...outputs]) new Uint8Array(array.buffer).fill(0);
    expect(anchor.toDer()).toEqual(bytes(given));
    expect(anchor.trustedCertificate).toEqual(bytes(root));
    expect(() => Object.assign(anchor, { extra: 1 })).toThrow(TypeError);
  });

  it.each([
    ['cn=a\\, b+uid=x;OID.2.5.4.10="Q, R"', 'CN=a\\, b+UID=x,O=Q\\, R'],
    ['CN=\\c3\\a9\\20', 'CN=é\\ '],
    ['CN=#0c0141', 'CN=A'],
    ['S=a,T=b,DNQ=c,SURNAME=d,EMAIL=e@f', 'ST=a,title=b,dnQualifier=c,SN=d,emailAddress=e@f'],
    ['INITIALS=A,GENERATION=B,IP=C', '2.5.4.43=#0c0141,2.5.4.44=#0c0142,1.3.6.1.4.1.42.2.11.2.1=#0c0143'],
    ['1.2.3=x', '1.2.3=#0c0178'],
    ['CN=\\#a\\0a', 'CN=\\#a\\0a'],
  ])('reads the name %s', (text, formatted) => {
    expect(TrustAnchor.fromName(text, key.spki).caName).toBe(formatted);
  });

  it.each([
    '',
    ' ',
    'Root',
    'CN=',
    'CN=a,',
    'XX=a',
    'CN=a\\',
    'CN=a\\q',
    'CN=#0c',
    'CN=\\ff',
    'C=é',
    sequence(),
    NULL,
  ])('refuses the name %j', (name) => {
    expect(() => TrustAnchor.fromName(name, key.spki)).toThrow(failure('ERR_INVALID_NAME'));
  });

  it('refuses what does not decode', () => {
    for (const options of [
      { nameConstraints: NULL },
      { nameConstraints: bytes([]) },
      { nameConstraints: sequence(NULL) },
      { title: '' },
      { pathLength: -1 },
      { policies: [] },
      { policies: ['x'] },
      { purposes: [] },
      { nameConstraints: subtrees([names.uri('spiffe://example.com')]) },
    ]) {
      expect(() => TrustAnchor.fromCertificate(root, options)).toThrow(failure('ERR_INVALID_ANCHOR'));
    }
    expect(() => TrustAnchor.fromName('CN=a', root)).toThrow(failure('ERR_INVALID_ANCHOR'));
    expect(() => TrustAnchor.fromName('CN=a', key.privateKey)).toThrow(failure('ERR_USAGE'));
    expect(() => TrustAnchor.fromCertificate(null)).toThrow(failure('ERR_USAGE'));
  });
});

describe('validatePath', () => {
  it('gives back the anchor that it was given, and refuses bad input', async () => {
    const anchors = [TrustAnchor.fromCertificate(root)];
    expect((await validatePath(pem(leaf(key)), { anchors }))['anchor']).toBe(anchors[0]);
    await expect(validatePath('junk!', { anchors })).rejects.toEqual(failure('ERR_ENCODING'));
    await expect(validatePath(leaf(key), { anchors, at: new Date('never') })).rejects.toEqual(
      failure('ERR_USAGE'),
    );
  });

  it.each([
    { host: '' },
    { host: null },
    { purpose: 'serverauth' },
    { purpose: null },
    { hostname: 'a.test' },
  ])('refuses the option %j', async (option) => {
    await expect(validatePath(leaf(key), { anchors: [], ...option })).rejects.toEqual(failure('ERR_USAGE'));
  });

  it('remembers no verdict when the time, the anchors or the bytes change', async () => {
    const ca = new Key();
    const [target, intermediate] = [leaf(ca), certificate(ca, key, { until: '2040-01-01' })];
    const options = { anchors: [TrustAnchor.fromCertificate(root)], intermediates: [intermediate] };
    expect(await validatePath(target, options)).toMatchObject({ valid: true });
    expect(await validatePath(target, { ...options, at: new Date('2041-01-01') })).toMatchObject({
      rule: 'validity',
    });

    const [genuine] = options.anchors;
    options.anchors[0] = TrustAnchor.fromCertificate(certificate(new Key('p256', { name: key.name })));
    expect(await validatePath(target, options)).toMatchObject({ rule: 'signature' });

    options.anchors[0] = genuine;
    intermediate.write('39', intermediate.indexOf('400101'));
    expect(await validatePath(target, options)).toMatchObject({ rule: 'signature' });
  });

  it('loads no native module', async () => {
    const script = `import { TrustAnchor, validatePath } from 'tamp-hsm';
      console.log((await validatePath(process.env.LEAF, { anchors: [TrustAnchor.fromCertificate(process.env.ANCHOR)] })).valid);`;
    const env = { LEAF: pem(leaf(key)), ANCHOR: pem(root) };
    expect(
      await run(process.execPath, ['--no-addons', '--input-type=module', '-e', script], { cwd: ROOT, env }),
    ).toMatchObject({ stdout: 'true\n' });
  });
});

it('opens a store, processes messages one at a time, and reads its anchors', async () => {
  const rig = await provisioned({ anchors: [named(new Key(), {}, QUERY)] });
  const options = { token: rig.uri, pin: PIN };
  const store = await openStore(options);
  const message = signed(update(1, [add(root)]), rig.apex);
  const [first, second] = await Promise.all([store.process(message), store.process(message)]);
  expect(first).toMatchObject({ ok: true, statuses: ['success'] });
  expect(second).toMatchObject({ ok: false, statuses: ['seqNumFailure'] });
  expect(rig.read(first.reply).anchors).toContainEqual(root);
  expect((await store.anchors()).map(({ role }) => role)).toEqual(['apex', 'management', 'identity']);
  await store.close();
  await expect(store.process(signed(query(2), rig.apex))).rejects.toEqual(failure('ERR_USAGE'));

  await rig.serve();
  await expect(openStore(options)).rejects.toEqual(failure('ERR_TOKEN_BUSY'));
  expect((await readAnchors(options))[2].anchor.toDer()).toEqual(bytes(root));
});
