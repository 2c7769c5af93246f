// The objects of one generation of the store, and how they are made, for `init` and for commits alike.
import { hex } from '../../../core/common/text.js';
import { TampHsmError } from '../../../core/common/errors.js';
import type { StoreState } from '../../../core/processor/state.js';
import { createCertificateObject } from '../../../io/token/objects.js';
import type { Token, TokenObject } from '../../../io/token/token.js';
import { TokenVerifier } from '../../../io/token/verify.js';
import type { Certificate } from '../../../core/x509/certificate.js';
import { REPLY_KEY_LABEL } from '../reply-key.js';
import { APPLICATION, createSlot, isPair, type Slots } from '../slots.js';
import type { Fixed } from './manifest.js';
import { APEX_KEY_SUBJECT, MANIFEST_LABEL } from './own.js';

/** Any of them may have been lost. */
export interface Layout {
  readonly manifest?: TokenObject | undefined;
  readonly certificate?: TokenObject | undefined;
  readonly apexKey?: TokenObject | undefined;
  /** By hash. */
  readonly anchors: ReadonlyMap<string, TokenObject>;
  /** By key fingerprint. */
  readonly slots: Map<string, Slots>;
}

/** What a layout has to hold. */
export interface WritePlan {
  readonly state: StoreState;
  readonly certificate: Certificate;
  readonly fixed: Fixed;
}

/** More than the value of a slot, a mark, a key or the reply key's certificate. */
export const SMALL_OBJECT_BYTES = 2500;

export function objectsOf({ manifest, certificate, apexKey, anchors, slots }: Layout): TokenObject[] {
  const counters = [...slots.values()].flat().map(({ object }) => object);
  return [...anchors.values(), ...counters, apexKey, certificate, manifest].filter(
    (object) => object !== undefined,
  );
}

export function without(layout: Layout, unwanted: ReadonlySet<TokenObject | undefined>): Layout {
  if (unwanted.size === 0) return layout;
  const kept = (object: TokenObject | undefined): TokenObject | undefined =>
    unwanted.has(object) ? undefined : object;
  return {
    manifest: kept(layout.manifest),
    certificate: kept(layout.certificate),
    apexKey: kept(layout.apexKey),
    anchors: new Map([...layout.anchors].filter(([, object]) => kept(object))),
    slots: new Map(
      [...layout.slots].map(([key, slots]) => [key, slots.filter(({ object }) => kept(object))]),
    ),
  };
}

/** The sizes of the values that `createParts` would store. None, if the layout has them all. */
export function missingSizes({ state, fixed }: WritePlan, layout: Layout): number[] {
  const signers = [...state.counters.keys()].filter((key) => !isPair(layout.slots.get(key)));
  const small =
    2 * signers.length +
    Number(!layout.apexKey && !fixed.crypto) +
    Number(!layout.certificate && !('label' in fixed.replyKey));
  return [
    ...state.anchors.filter(({ hash }) => !layout.anchors.has(hash)).map(({ der }) => der.length),
    ...Array<number>(small).fill(SMALL_OBJECT_BYTES),
  ];
}

/** Creates what the plan needs and `before` lacks, and notes each in `made`. None counts until a manifest lists it. */
export function createParts(
  token: Token,
  { state, certificate, fixed }: WritePlan,
  before: Layout,
  made: TokenObject[] = [],
): Layout {
  const noted = (object: TokenObject): TokenObject => {
    made.push(object);
    return object;
  };
  const newPair = (key: string): Slots =>
    (['a', 'b'] as const).map((name) => {
      const slot = createSlot(token, key, name);
      noted(slot.object);
      return slot;
    });
  const [apex] = state.anchors;
  const anchors = state.anchors.map(
    ({ hash, keyId, der }) =>
      [hash, before.anchors.get(hash) ?? noted(token.createData(APPLICATION, hex(keyId), der))] as const,
  );
  const slots = [...state.counters.keys()].map((key) => {
    const old = before.slots.get(key);
    return [key, isPair(old) ? old : newPair(key)] as const;
  });
  return {
    anchors: new Map(anchors),
    slots: new Map(slots),
    apexKey: fixed.crypto
      ? undefined
      : (before.apexKey ??
        noted(new TokenVerifier(token).createKeyObject(apex.key, apex.keyId, APEX_KEY_SUBJECT))),
    certificate:
      'label' in fixed.replyKey
        ? undefined
        : (before.certificate ??
          noted(
            createCertificateObject(
              token,
              certificate,
              REPLY_KEY_LABEL,
              Buffer.from(fixed.replyKey.id, 'hex'),
            ),
          )),
  };
}

/** The commit point. Another program can fill the disk at any time, and the writes since would be lost in silence. */
export function createManifest(token: Token, value: Buffer): TokenObject {
  if (token.directory?.hasRoom([value.length]) === false)
    throw new TampHsmError('ERR_TOKEN_FULL', 'the disk filled up during the commit');
  const manifest = token.createData(APPLICATION, MANIFEST_LABEL, value);
  if (token.directory?.hasRoom([]) === false)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the disk filled up as the commit was written');
  return manifest;
}
