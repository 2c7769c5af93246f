// Decides what a format that holds only certificates gets for an anchor. Nothing widens trust unasked.
import { type Anchor, CONTROL_EXTENSIONS, parseAnchor } from '../anchor/anchor.js';
import { NOT_FOR_ISSUING } from '../anchor/build.js';
import { AnchorError } from '../anchor/errors.js';
import { flagsSet, isWithin, type PathLimits } from '../anchor/limits.js';
import { purposeName } from '../anchor/use-limits.js';
import { DAY_MS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { isoTime } from '../common/text.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { basicConstraints, Ext, unknownCritical } from '../x509/extensions.js';
import { formatGeneralName } from '../x509/general-name.js';
import {
  ignoredExclusion,
  plainConstraints,
  subtreeCount,
  unreadableSubtrees,
} from '../x509/name-constraints.js';
import { spoils } from './client-compatibility.js';
import { standIn } from './stand-in.js';

export interface ExportChoice {
  readonly format: string;
  /** Export the bare certificate of an anchor whose added limits cannot be carried. */
  readonly dropConstraints: boolean;
  /** In the PEM formats, export a stand-in for an anchor whose limits one can carry. */
  readonly embedConstraints?: boolean;
  /** In `pem-bundle` and `pem-directory-hash`, add a rejection for each distrusted certificate. */
  readonly embedDistrust?: boolean;
  /** What the export is for, as an object identifier. It admits the anchors that are limited to it. */
  readonly purpose?: string;
  /** For how many days after its distrust date a root stays, if it can be exported as it was issued. */
  readonly keepDated?: number;
}

export type Selected =
  | { readonly certificate: Certificate; readonly warning?: string; readonly reason?: undefined }
  | { readonly certificate?: undefined; readonly reason: string };

/** These decide which exports a root is in, and need not be carried into them. */
const SELECTING: readonly string[] = [OwnExt.purposes, OwnExt.distrustAfter, OwnExt.sets];
const KNOWN_EXTENSIONS = new Set([...Object.values(Ext), ...SELECTING]);
const END_OF_TIME = Date.UTC(9999, 11, 31);

function keptUntil(distrustAfter: Date, { keepDated = 0 }: ExportChoice): Date {
  const date = distrustAfter.getTime();
  return new Date(Math.max(date, Math.min(date + keepDated * DAY_MS, END_OF_TIME)));
}

/** The last moment at which a dated root is in an export. Undefined if time will not take it out. */
export function leavesAfter(anchor: Anchor, selection: ExportChoice): Date | undefined {
  const { distrustAfter, certificate } = anchor;
  if (!distrustAfter || selection.format === 'rfc5914' || (selection.dropConstraints && certificate))
    return undefined;
  const asIssued = certificate && certificateFor(anchor, selection).certificate === certificate;
  return asIssued ? keptUntil(distrustAfter, selection) : distrustAfter;
}

/** Until its distrust date, nothing that a root has issued after that date is valid yet, so the date limits nothing. */
export function select(anchor: Anchor, selection: ExportChoice, at: Date = new Date()): Selected {
  const { distrustAfter } = anchor;
  const until = leavesAfter(anchor, selection);
  if (distrustAfter && until && until < at)
    return { reason: `its distrust date, ${isoTime(distrustAfter)}, has passed` };
  const selected = certificateFor(anchor, selection);
  const reason = selected.certificate && spoils(selected.certificate, selection.format);
  if (reason) return { reason };
  if (!selected.certificate || !distrustAfter || !until || distrustAfter >= at) return selected;
  const kept = `is kept by --keep-dated until ${isoTime(until)}, so programs also accept what it issued after its distrust date, ${isoTime(distrustAfter)}`;
  return { ...selected, warning: selected.warning ? `${selected.warning}, and ${kept}` : kept };
}

function certificateFor(anchor: Anchor, selection: ExportChoice): Selected {
  const { format, dropConstraints, embedConstraints, purpose } = selection;
  const { certificate, purposes } = anchor;
  // Dropping limits does not put a root in an export for a purpose that it does not serve.
  if (purposes && (purpose === undefined ? !dropConstraints : !purposes.includes(purpose)))
    return { reason: `it is only for ${purposes.map(purposeName).join(', ')}; see --purpose` };
  const mayEmbed = format !== 'pkcs12' && anchor.name !== undefined;
  const ignored = ignoredExclusion(anchor.limits.names);
  const mendable =
    ignored !== undefined && mayEmbed && !ignoredExclusion(plainConstraints(anchor.limits.names));
  if (ignored && !dropConstraints && !(mendable && embedConstraints)) {
    const reason = `OpenSSL would pass over its exclusion ${formatGeneralName(ignored)}`;
    return { reason: mendable ? `${reason}; see --embed-constraints` : reason };
  }

  const bare = certificate && (anchor.info ? parseAnchor(certificate.der) : anchor);
  const lost = addedBeyondStandIn(anchor, bare);
  const needsStandIn = !bare || mendable || addsNamesOrLength(anchor, bare);
  if (certificate && !needsStandIn && !lost) return withWarning(certificate, anchor, format);

  const obstacle = lost ?? (anchor.limits.flags.requireExplicitPolicy ? 'its policy limits' : undefined);
  if (mayEmbed && embedConstraints && needsStandIn && (!obstacle || (dropConstraints && certificate)))
    return embedded(anchor, format);
  if (certificate && dropConstraints) return withWarning(certificate, anchor, format);

  if (mayEmbed && embedConstraints) return { reason: `TLS clients would ignore ${obstacle}` };
  const reason = certificate ? `${format} cannot carry its constraints` : 'it has no certificate';
  return { reason: mayEmbed && !obstacle ? `${reason}; see --embed-constraints` : reason };
}

function embedded(anchor: Anchor, format: string): Selected {
  try {
    return withWarning(parseCertificate(standIn(anchor)), anchor, format);
  } catch (error) {
    if (error instanceof AnchorError) return { reason: error.message };
    throw error;
  }
}

/** No reader requires a root's policies, and Java applies neither its name constraints nor its path length. */
function withWarning(certificate: Certificate, { limits, pathLength }: Anchor, format: string): Selected {
  const java = format === 'pkcs12';
  if (limits.flags.requireExplicitPolicy || (java && subtreeCount(limits.names) > 0))
    return { certificate, warning: `has constraints that programs reading ${format} may ignore` };
  if (java && pathLength !== undefined)
    return { certificate, warning: `has a path length of ${pathLength}, which Java ignores` };
  const [unreadable] = unreadableSubtrees(limits.names);
  if (!unreadable) return { certificate };
  const subtree = formatGeneralName(unreadable);
  return {
    certificate,
    warning: `has the unreadable name constraint ${subtree}, which other programs may pass over`,
  };
}

function addsNamesOrLength(anchor: Anchor, bare: Anchor): boolean {
  if (anchor === bare) return false;
  const names: PathLimits = { ...bare.limits, names: anchor.limits.names };
  return (anchor.pathLength ?? Infinity) < (bare.pathLength ?? Infinity) || !isWithin(bare.limits, names);
}

/** Names a limit that the bare certificate lacks, and that clients would not apply in a stand-in either. */
function addedBeyondStandIn(anchor: Anchor, bare: Anchor | undefined): string | undefined {
  const { info, limits } = anchor;
  if (anchor === bare) return undefined;
  // Programs that load a root certificate do not apply its policy extensions, so those count even if repeated.
  const { policies, flags } = info ? (info.certPath ?? {}) : limits;
  if ((policies && limits.policies) || (flags && flagsSet(flags).length > 0)) return 'its policy limits';
  const unknown = info ? undefined : unknownCritical(anchor.extensions, KNOWN_EXTENSIONS);
  if (unknown) return `its extension ${unknown}`;
  // Any extension may be a limit.
  const [type] =
    [...(info?.extensions ?? [])].find(([id, { value, critical }]) => {
      const original = bare?.extensions.get(id);
      const repeated = original?.value.equals(value) && original.critical === critical;
      // Wrapping adds this to say what the certificate says already.
      const isNoCa =
        id === Ext.keyUsage &&
        value.equals(NOT_FOR_ISSUING) &&
        bare &&
        basicConstraints(bare.extensions)?.ca === false;
      return !CONTROL_EXTENSIONS.has(id) && !SELECTING.includes(id) && !repeated && !isNoCa;
    }) ?? [];
  return type && `its extension ${type}`;
}
