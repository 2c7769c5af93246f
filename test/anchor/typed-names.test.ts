// A limit works as it was meant, or its author is told.
import { describe, expect, it, vi } from 'vitest';
import { typedNameLimits } from '../../src/core/anchor/typed-names.js';
import { TrustAnchor } from '../../src/index.js';
import { formatGeneralName } from '../../src/core/x509/general-name.js';
import { permittedSubtrees, plainConstraints } from '../../src/core/x509/name-constraints.js';
import { parseName } from '../../src/core/x509/name-string.js';
import { Key, names, subtrees } from '../support/pki.js';

const ROOT = 'CN=Root,O=Example,C=US';

function typed(limits, own = ROOT) {
  const warnings = [];
  const constraints = typedNameLimits(limits, parseName(own), (text) => warnings.push(text));
  const taken = [...permittedSubtrees(constraints), ...constraints.excluded].map(formatGeneralName);
  return { taken, warnings, constraints };
}

describe.each(['permit', 'exclude'])('--%s', (flag) => {
  it.each([
    ['DNS:lab.test', 'dns:lab.test'],
    ['dns:lab.test.', 'dns:lab.test'],
    ['dns:.bücher.test', 'dns:.xn--bcher-kva.test'],
    ['email:ann@bücher.test', 'email:ann@xn--bcher-kva.test'],
    ['URI:.lab.test', 'uri:.lab.test'],
    ['IP Address:10.1.2.3', 'ip:10.1.2.3/32'],
    ['ip:[2001:db8::1]', 'ip:2001:0db8:0000:0000:0000:0000:0000:0001/128'],
    ['IP:10.1.0.0/255.255.0.0', 'ip:10.1.0.0/16'],
    ['ip:::ffff:10.0.0.0/104', 'ip:10.0.0.0/8'],
    ['ip:0.0.0.0/0', 'ip:0.0.0.0/0'],
    ['dirName:OU=Lab; O=Example; C=US', 'dn:OU=Lab,O=Example,C=US'],
    ['dn:O=Other,C=DE', 'dn:O=Other,C=DE'],
    ['dn:DC=example,DC=com', 'dn:DC=example,DC=com'],
    ['dn:O=a/OU\\=b,C=US', 'dn:O=a/OU=b,C=US'],
  ])('takes %s for %s', (text, meant) => {
    expect(typed({ [flag]: [text] })).toMatchObject({ taken: [meant], warnings: [] });
  });

  it.each([
    ['dns:*.lab.test', 'dns:lab.test covers'],
    ['email:*@lab.test', 'write email:lab.test'],
    ['email:@lab.test', 'write email:lab.test'],
    ['email:*@*.lab.test', 'email:.lab.test'],
    ['dns:10.1.2.3', 'write ip:10.1.2.3'],
    ['dns:2001:db8::/32', 'write ip:2001:db8::/32'],
    ['dns:10.1', 'like an address'],
    ['dns:a.test,b.test', 'a flag of its own'],
    ['uri:https://lab.test/', 'no scheme'],
    ['ip:10.0.0.0/0', 'every address'],
    ['ip:2001:db8::/0', 'ip:::/0'],
    ['ip:10.0.0.0', 'prefix length'],
    ['ip:10.0.0.0/33', 'from 0 to 32'],
    ['ip:10.0.0.0/255.0.255.0', 'no gap'],
    ['dn:/C=US/O=Example, Inc./OU=Lab', 'dn:OU=Lab,O=Example\\, Inc.,C=US'],
    ['dn:C=US/O=Example/OU=Lab', 'is a comma'],
    ['dn:OU=Lab O=Example C=US', 'is a comma'],
  ])('refuses %s, and says what to write', (text, advice) => {
    let said = '';
    try {
      typed({ [flag]: [text] });
    } catch (error) {
      said = `${error.code} ${error.message} ${error.hint}`;
    }
    expect(said).toContain('ERR_USAGE');
    expect(said).toContain(advice);
  });

  it.each([
    ['ip:10.1.2.3/8', 'all of ip:10.0.0.0/8'],
    ['dn:O=Example', 'ends in C=US'],
    ['dn:OU=Lab+O=Example+C=US', '+ joins'],
  ])('warns of %s', (text, warning) => {
    expect(typed({ [flag]: [text] }).warnings).toEqual([expect.stringContaining(warning)]);
  });
});

it.each([
  ['C=US,O=Example,OU=Lab', 'OU=Lab,O=Example,C=US', ROOT],
  ['O=Example,OU=Lab', 'OU=Lab,O=Example', 'CN=Root'],
  ['DC=com,DC=example', 'DC=example,DC=com', 'CN=Root'],
  ['O=Other,C=DE', 'C=DE,O=Other', 'C=US,O=Example,CN=Root'],
])('excludes both orders of %s, and permits only the one that was typed', (text, meant, own) => {
  const warnings = [expect.stringContaining(`dn:${meant}`)];
  expect(typed({ exclude: [`dn:${text}`] }, own)).toMatchObject({
    taken: [`dn:${text}`, `dn:${meant}`],
    warnings,
  });
  expect(typed({ permit: [`dn:${text}`] }, own)).toMatchObject({ taken: [`dn:${text}`], warnings });
  expect(typed({ exclude: [`dn:${meant}`] }, own).warnings).toEqual([]);
});

it('bars IPv4 addresses in IPv6 form for other programs, where an IPv4 range is excluded', () => {
  const excluded = (limits) => plainConstraints(typed(limits).constraints).excluded.map(formatGeneralName);
  expect(excluded({ exclude: ['ip:10.0.0.0/8'] })).toEqual([
    'ip:10.0.0.0/8',
    'ip:0000:0000:0000:0000:0000:fffe:0000:0000/95',
  ]);
  expect(excluded({ exclude: ['ip:10.0.0.0/8', 'ip:::/0'] })).toHaveLength(2);
});

it('keeps a doubtful limit that a program passes, with a warning of the process', () => {
  const emitted = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const doubtful = [
    names.dns('10.1.2.3'),
    names.email('*@lab.test'),
    names.ip(10, 0, 0, 0, 0, 0, 0, 0),
    names.dn(parseName('C=US,O=Example').der),
  ];
  const nameConstraints = subtrees([names.dns('lab.test')], doubtful);
  const anchor = TrustAnchor.fromName(ROOT, new Key().spki, { nameConstraints });
  expect(Buffer.from(anchor.nameConstraints)).toEqual(nameConstraints);
  expect(emitted.mock.calls.map(([text]) => text)).toEqual(
    ['address', 'wildcard', 'mask', 'order'].map((word) => expect.stringContaining(word)),
  );
  emitted.mockRestore();
});
