// Red Hat's update-ca-trust has p11-kit extract bundles from two folders of sources. Debian lacks the script, so this
// runs those extractions, on folders that are laid out as Red Hat's are.
import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readPem } from '../../src/core/formats/pem.js';
import { placeholder } from '../../src/core/formats/placeholder.js';
import { p11 } from '../formats/samples.js';
import { pem } from '../support/pki.js';
import { host, withFolder } from './host.js';

const SHIPPED = 'usr/ca-bundle.trust.p11-kit';
const BUNDLES = {
  tls: ['pem-bundle', 'server-auth'],
  email: ['pem-bundle', 'email'],
  code: ['pem-bundle', 'code-signing'],
  java: ['java-cacerts', 'server-auth'],
};

it("adds a bundle in p11-kit's anchors to the shipped roots, for every purpose and for Java", async (context) => {
  const { rig, roots } = await host(context);
  const path = (name) => join(rig.dir, name);
  for (const folder of ['modules', 'etc/anchors', 'etc/blocklist', 'usr'])
    mkdirSync(path(folder), { recursive: true });
  rig.file(
    `module: p11-kit-trust.so\ntrust-policy: yes\nx-init-reserved: paths=${path('etc')}:${path('usr')}\n`,
    'modules/trust.module',
  );
  rig.file(p11.root(roots.system), SHIPPED);
  const standIn = readPem(rig.contents('roots.pem')).find(({ der }) => !der.equals(roots.ours)).der;
  const known = Object.entries({ ...roots, standIn, placeholder: placeholder() });

  async function extracted(bundle = 'tls') {
    const [format, purpose] = BUNDLES[bundle];
    const flags = [`--format=${format}`, `--purpose=${purpose}`, '--filter=ca-anchors', '--overwrite'];
    await withFolder(
      rig,
      ['modules', '/usr/share/p11-kit/modules'],
      ['p11-kit', 'extract', ...flags, bundle],
    );
    const bytes = rig.contents(bundle);
    const held = bundle === 'java' ? bytes : Buffer.concat(readPem(bytes).map(({ der }) => der));
    return known.filter(([, der]) => held.includes(der)).map(([name]) => name);
  }

  // p11-kit does not look into a folder among the anchors.
  symlinkSync(path('hashed'), path('etc/anchors/folder'));
  expect(await extracted()).toEqual(['system']);
  symlinkSync(path('roots.pem'), path('etc/anchors/tamp-hsm.pem'));
  for (const bundle of Object.keys(BUNDLES))
    expect(await extracted(bundle)).toEqual(['ours', 'system', 'standIn']);

  // A file of the same name among the local sources does not hide the shipped one.
  rig.file('', 'etc/ca-bundle.trust.p11-kit');
  expect(await extracted()).toEqual(['ours', 'system', 'standIn']);
  // A shipped root comes out beside its stand-in, and so undoes the limit.
  rig.file(p11.root(roots.limited) + p11.root(roots.ours), SHIPPED);
  expect(await extracted()).toEqual(['ours', 'limited', 'standIn']);
  // Blocking the shipped roots also blocks those that the store has too.
  const blocked = rig.file(pem(roots.limited) + pem(roots.ours), 'etc/blocklist/shipped.pem');
  expect(await extracted()).toEqual([]);
  rmSync(blocked);

  rig.file('', SHIPPED);
  for (const bundle of ['tls', 'java']) expect(await extracted(bundle)).toEqual(['ours', 'standIn']);
  rig.file(pem(placeholder()), 'roots.pem');
  for (const bundle of ['tls', 'java']) expect(await extracted(bundle)).toEqual([]);
});
