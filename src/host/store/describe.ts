// A store, as `list` shows it on its host.
import type { Anchor } from '../../core/anchor/anchor.js';
import { isConstrained } from '../../core/anchor/describe.js';
import { isBarred } from '../../core/anchor/trust.js';
import { count, hex } from '../../core/common/text.js';
import { approvalsOf, described, describedAs, marksOf } from '../../core/explain/anchor.js';
import { cut, fitRows, wrapAll } from '../../core/explain/layout.js';
import { seqNumOf } from '../../core/processor/counters.js';
import { roleOf, signingAnchors, type StoreState } from '../../core/processor/state.js';
import type { Choices, Snapshot } from './storage.js';

export function describeChoices({ storage, crypto, tpmCounter }: Choices): string {
  const counter = tpmCounter
    ? "; the TPM's counter refuses an older disk"
    : '; it has NO COUNTER, so an older disk would be accepted';
  return `its state is ${storage === 'file' ? 'in a signed file' : 'on the token'}, and the ${crypto} verifies requests${tpmCounter === undefined ? '' : counter}`;
}

function certifiedSigners({ counters }: StoreState): { fingerprint: string; seqNum: bigint | undefined }[] {
  return [...counters].flatMap(([fingerprint, { certified, last }]) =>
    certified ? { fingerprint, seqNum: last } : [],
  );
}

export function storeJson({ state, choices }: Snapshot): object {
  const { anchors, communities, name } = state;
  const signers = new Set(signingAnchors(anchors));
  return {
    uri: name.uri,
    hardware: name.hardware && { type: name.hardware.type, serial: hex(name.hardware.serial) },
    communities,
    feed: state.feed && { name: state.feed.name, number: state.feed.number },
    anchors: anchors.map((anchor) => ({
      ...describedAs(anchor, roleOf(anchor, anchors[0])),
      constrained: isConstrained(anchor),
      distrusted: anchor.distrust !== undefined || isBarred(anchor, anchors) || undefined,
      seqNum: signers.has(anchor) ? seqNumOf(state, anchor) : undefined,
    })),
    certifiedSigners: certifiedSigners(state),
    ...choices,
  };
}

export function storeLines({ state, choices }: Snapshot, width: number | undefined): string[] {
  const { anchors, communities, name } = state;
  const names = [name.uri, name.hardware && `${name.hardware.type}:${hex(name.hardware.serial)}`];
  const signers = signingAnchors(anchors);
  const below = [
    '',
    `${count(anchors.length, 'anchor')} in ${names.filter(Boolean).join(', ')}`,
    ...(choices.storage === 'token' && choices.crypto === 'token' ? [] : [describeChoices(choices)]),
    ...(state.feed ? [`follows the feed ${state.feed.name}, at number ${state.feed.number}`] : []),
    ...communities.map((community) => `community ${community}`),
    ...signers.map((anchor) => `counter of ${hex(anchor.keyId)}: ${seqNumOf(state, anchor)}`),
    ...anchors.flatMap((anchor) =>
      anchor.approvalRule ? `requests of ${hex(anchor.keyId)} need ${approvalsOf(anchor)}` : [],
    ),
    ...certifiedSigners(state).map(
      ({ fingerprint, seqNum }) => `counter of the certified key ${fingerprint}: ${seqNum}`,
    ),
  ];
  return [...anchorTable(anchors, anchors[0], width), ...wrapAll(below, width)];
}

/** On a terminal an anchor's marks come before its name, so that only the name is ever cut. */
export function anchorTable(
  anchors: readonly Anchor[],
  apex: Anchor | undefined,
  width: number | undefined,
): string[] {
  const rows = anchors.map((anchor) => {
    const { keyId, form, notAfter, title, name } = described(anchor);
    const [role, expires, label] = [
      roleOf(anchor, apex),
      notAfter?.slice(0, 10) ?? '-',
      title ?? name ?? '-',
    ];
    const marks = [...(isBarred(anchor, anchors) ? ['[distrusted]'] : []), ...marksOf(anchor)];
    if (width === undefined) return [keyId, role, form, expires, [label, ...marks].join(' ')];
    return [cut(keyId, width < 120 ? 12 : 40), role, expires, [...marks, label].join(' ')];
  });
  return fitRows(
    [['KEY ID', 'ROLE', ...(width === undefined ? ['FORM'] : []), 'EXPIRES', 'NAME'], ...rows],
    width,
  );
}
