import { sha256Hex } from '../common/bytes.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { hex } from '../common/text.js';
import { checkLaxDer, readDer } from '../der/check.js';
import { type Der, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readText } from '../der/values.js';
import {
  type Certificate,
  keyIdOf,
  readCertificate,
  readTbsCertificate,
  type TbsCertificate,
  UnknownVersion,
} from '../x509/certificate.js';
import {
  basicConstraints,
  Ext,
  type Extensions,
  LAX_EXTENSIONS,
  NO_EXTENSIONS,
  RepeatedExtension,
} from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import type { Name } from '../x509/name.js';
import type { PublicKey } from '../x509/public-key.js';
import { type AnchorInfo, encodeInfoChoice, infoFields, readAnchorInfo } from './anchor-info.js';
import { type ApprovalRule, approvalRuleOf } from './approval-rule.js';
import { type ContentConstraints, contentConstraintsOf } from './content-constraints.js';
import { type Distrust, distrustOf } from './distrust.js';
import { AnchorError, asAnchorFault } from './errors.js';
import { limitsInExtensions, type PathLimits, policyLimit } from './limits.js';
import { namedSets } from './sets.js';
import { type UseLimits, useLimitsOf } from './use-limits.js';

export type AnchorForm = 'certificate' | 'tbsCert' | 'taInfo';

/** A TrustAnchorChoice (RFC 5914 §3), and the values that are in force, whichever form carries them. */
export interface Anchor extends UseLimits {
  readonly der: Buffer;
  /** SHA-256 of `der`. */
  readonly hash: string;
  readonly form: AnchorForm;
  readonly key: PublicKey;
  readonly keyId: Buffer;
  /** Without one, the anchor starts no certification path. */
  readonly name: Name | undefined;
  readonly info: AnchorInfo | undefined;
  /** The anchor itself, or the certificate inside it. */
  readonly certificate: Certificate | undefined;
  readonly tbs: TbsCertificate | undefined;
  readonly extensions: Extensions;
  readonly limits: PathLimits;
  readonly pathLength: number | undefined;
  /** Present in a management anchor. */
  readonly content: ContentConstraints | undefined;
  /** Present in a distrust record, which can sign nothing and start no path. */
  readonly distrust: Distrust | undefined;
  readonly approvalRule: ApprovalRule | undefined;
  /** Those that it names, in order. `setsOf` and `setsManagedBy` say what follows if it names none. */
  readonly sets: readonly string[] | undefined;
}

/** RFC 5914 §2.6: in a TrustAnchorInfo these are ignored, as the path controls stand for them. */
export const CONTROL_EXTENSIONS: ReadonlySet<string> = new Set([
  Ext.certificatePolicies,
  Ext.policyConstraints,
  Ext.inhibitAnyPolicy,
  Ext.nameConstraints,
]);

type Choice = Pick<Anchor, 'form' | 'key' | 'keyId' | 'info' | 'certificate' | 'tbs'>;

/** Decodes an anchor. Whether a store may take it is for `checkAnchor` to say. */
export function parseAnchor(der: Buffer): Anchor {
  return decode(der, true);
}

/** For bytes that a store took and still vouches for. What no field depends on was checked then, and is not again. */
export function parseStoredAnchor(der: Buffer): Anchor {
  return decode(der, false);
}

function decode(der: Buffer, checkThroughout: boolean): Anchor {
  if (der.length > MAX_ANCHOR_BYTES)
    throw new AnchorError(`it is larger than ${MAX_ANCHOR_BYTES} bytes`, 'size');
  let choice: Choice;
  try {
    const value = splitDer(der);
    // The fields come first, as their errors can name them.
    choice = readChoice(value);
    if (checkThroughout) checkLaxDer(value);
  } catch (error) {
    if (error instanceof UnknownVersion) throw new AnchorError(error.message, 'format');
    throw error instanceof RepeatedExtension ? new AnchorError(error.message) : error;
  }
  return asAnchorFault(() => withValuesInForce(der, choice));
}

export function anchorFromInfo(info: AnchorInfo): Anchor {
  return parseAnchor(encodeInfoChoice(infoFields(info), info.language));
}

function readChoice(value: Der): Choice {
  if (value.tag === 0xa2) {
    const info = readAnchorInfo(value.inner('an anchor'));
    const certificate = info.certPath?.certificate;
    return { form: 'taInfo', key: info.key, keyId: info.keyId, info, certificate, tbs: certificate };
  }
  if (value.tag !== Tag.sequence && value.tag !== 0xa1)
    throw new AnchorError('its form is unknown', 'format');
  const certificate = value.tag === Tag.sequence ? readCertificate(value) : undefined;
  const tbs = certificate ?? readTbsCertificate(value.inner('an anchor'));
  const keyId = asAnchorFault(() => keyIdOf(tbs));
  return {
    form: certificate ? 'certificate' : 'tbsCert',
    key: tbs.key,
    keyId,
    info: undefined,
    certificate,
    tbs,
  };
}

/** RFC 5914 §2.5: a TrustAnchorInfo's own values override its certificate's, and the rest still apply. */
function withValuesInForce(der: Buffer, { form, key, keyId, info, certificate, tbs }: Choice): Anchor {
  const inherited = tbs?.extensions ?? NO_EXTENSIONS;
  const own = [...(info?.extensions ?? [])].filter(([type]) => !CONTROL_EXTENSIONS.has(type));
  for (const [type, { value }] of own) if (LAX_EXTENSIONS.has(type)) readDer(value);
  const extensions = own.length > 0 ? new Map([...inherited, ...own]) : inherited;
  const controls = info?.certPath;
  const base = limitsInExtensions(inherited);
  const name = controls?.name ?? tbs?.subject;
  const { purposes, distrustAfter } = useLimitsOf(extensions);
  const inheritedLength = basicConstraints(inherited)?.pathLength;
  return {
    der,
    hash: sha256Hex(der),
    form,
    key,
    keyId,
    info,
    certificate,
    tbs,
    name: name?.isEmpty ? undefined : name,
    extensions,
    limits: {
      policies: policyLimit(controls?.policies ?? base.policies),
      flags: controls?.flags ?? base.flags,
      names: controls?.names ?? base.names,
    },
    // Basic constraints among the anchor's own extensions cannot lift its certificate's path length.
    pathLength:
      controls?.pathLength ??
      (extensions === inherited
        ? inheritedLength
        : least(basicConstraints(extensions)?.pathLength, inheritedLength)),
    content: contentConstraintsOf(extensions),
    purposes,
    distrustAfter,
    distrust: distrustOf(extensions),
    approvalRule: approvalRuleOf(extensions),
    sets: namedSets(info, extensions),
  };
}

function least(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}

/** How messages refer to an anchor. */
export function anchorLabel({ keyId, name, info }: Anchor): string {
  const text = info?.title ?? (name && formatName(name));
  return text === undefined ? hex(keyId) : `${hex(keyId)} (${text})`;
}

/** As people call it, for a screen that has its key id beside it or needs none. */
export function commonNameOf({ name, info, keyId }: Anchor, unnamed: string = hex(keyId)): string {
  const texts = (type: string): string[] =>
    (name?.rdns.flat() ?? []).flatMap(
      (part) => (part.type === type && ifDecodable(() => readText(part.value))) || [],
    );
  const [own] = ['2.5.4.3', '2.5.4.11', '2.5.4.10'].flatMap((type) => texts(type).toReversed());
  return info?.title ?? own ?? (name ? formatName(name) : unnamed);
}
