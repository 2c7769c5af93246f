// Files that people take for root lists, and that are not read. Each is named, with what to do instead.
import { ifDecodable, splitDer } from '../der/read.js';
import { oid } from '../der/write.js';
import { type ListFile, refusal } from './entries.js';

type Sign = (content: Pick<ListFile, 'bytes' | 'text'>) => boolean;

function startsWith(magic: string): Sign {
  return ({ bytes }) => bytes.toString('latin1', 0, magic.length) === magic;
}

/** CMS names its content within the first few values. */
function hasContent(type: string): Sign {
  return ({ bytes }) => bytes[0] === 0x30 && bytes.subarray(0, 128).includes(oid(type));
}

function matches(pattern: RegExp): Sign {
  return ({ text }) => pattern.test(text);
}

/** It begins with a store encrypted with PBES2, one level deeper than an encrypted private key has it. */
export const isBcfks: Sign = ({ bytes }) =>
  ifDecodable(() => splitDer(bytes).child()?.child()?.child()?.raw.equals(oid('1.2.840.113549.1.5.13'))) ??
  false;

/** It may be XML or binary, and signed or not. */
const isAppleProfile: Sign = ({ bytes, text }) =>
  /<plist[\s>]|^bplist0/.test(text.slice(0, 2000)) &&
  (bytes.includes('PayloadType') || text.includes('PayloadType'));

const FROM_WINDOWS =
  'on Windows, export the roots that you mean to trust as PKCS#7 (.p7b), with certmgr.msc or `Export-Certificate -Type P7B`';
const FROM_ICAO =
  "verify its signature and extract the CSCA certificates with ICAO's or your country's tools, and give those as PEM";

const FOREIGN: readonly (readonly [Sign, string, string])[] = [
  [
    startsWith('\0\0\0\0CERT'),
    'a Microsoft serialized certificate store (.sst), whose properties may limit or disable each root',
    FROM_WINDOWS,
  ],
  [
    hasContent('1.3.6.1.4.1.311.10.1'),
    "a Microsoft certificate trust list (.stl), which holds the roots' hashes and not the roots",
    FROM_WINDOWS,
  ],
  [startsWith('MSCF\0'), 'a Microsoft cabinet, as a certificate trust list (.stl) comes in', FROM_WINDOWS],
  [hasContent('2.23.136.1.1.2'), 'an ICAO master list', FROM_ICAO],
  [
    matches(/^(?:pkdMasterListContent|CscaMasterListData|pkdVersion)[;:]/im),
    'an ICAO PKD download (LDIF)',
    FROM_ICAO,
  ],
  [
    matches(/<(?:\w{1,20}:)?TrustServiceStatusList[\s>]/),
    'an EU trusted list (ETSI TS 119 612), in which each service has its own type and status',
    "verify it and choose the services with an eIDAS tool, such as the Commission's DSS, and give their certificates as PEM",
  ],
  [
    startsWith('SQLite format 3\0'),
    "an SQLite database, such as NSS's cert9.db",
    'export each root with `certutil -L -d sql:FOLDER -n NICKNAME -a`',
  ],
  [
    isBcfks,
    'a Bouncy Castle FIPS keystore (BCFKS)',
    'convert it with `keytool -importkeystore -srckeystore FILE -srcstoretype BCFKS -providerclass org.bouncycastle.jcajce.provider.BouncyCastleFipsProvider -providerpath bc-fips.jar -destkeystore roots.p12 -deststoretype PKCS12`',
  ],
  [
    matches(/application\\?\/vnd\.dev\.sigstore\.trustedroot/),
    "Sigstore's trusted_root.json, in which each authority has its own task and its own period",
    "take the roots of its current certificate authorities with `jq '{roots: [.certificateAuthorities[] | select(.validFor.end == null) | .certChain.certificates[-1].rawBytes]}' FILE > roots.json`, and use them for code signing only",
  ],
  [
    matches(/^# proto-message: chrome_root_store|^trust_anchors:? ?\{\s*(?:sha256_hex|der|#)/m),
    "Chromium's root_store.textproto, which names roots by their hashes and limits some of them",
    'the certificates are in root_store.certs beside it; take out each that has no `constraints` here with `openssl x509 -in BLOCK -out root.pem`, once `-fingerprint -sha256` shows its hash',
  ],
  [
    isAppleProfile,
    'an Apple configuration profile (.mobileconfig)',
    'take out each payload of the type com.apple.security.root with `plutil -extract PayloadContent.N.PayloadContent raw FILE > root.b64`, where N counts from 0; unwrap a signed profile first with `security cms -D -i FILE`',
  ],
  [
    matches(/^(?:<{7}|>{7})(?: |$)/m),
    'in the middle of a merge conflict, and one side may have taken a root out',
    'resolve the conflict',
  ],
  [
    matches(/^@@ -\d+(?:,\d+)? \+\d+(?:,\d+)? @@/m),
    'a patch, which has the roots that it takes out as well',
    'apply it, and name the file that results',
  ],
  [startsWith('PK\x03\x04'), 'a ZIP archive or a spreadsheet', 'unpack it, and name the certificate files'],
  [startsWith('\x1f\x8b\x08'), 'compressed with gzip', 'unpack it, and name the certificate files'],
];

export function refuseForeign(file: Pick<ListFile, 'bytes' | 'text'>): undefined {
  const found = FOREIGN.find(([is]) => is(file));
  if (found) throw refusal(`it is ${found[1]}`, found[2]);
}
