import { groupBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { readCertificateFiles } from '../../io/files/anchors.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { targetFor } from '../../core/message/store-name.js';
import { ALL_MODULES, type SerialEntry, type Target } from '../../core/message/target.js';
import { grouped, many, one, type Values } from './flag.js';
import { hexValue, oidValue, pathValue, uriValue } from './values.js';

export const TARGET = grouped('Target (default: every store that trusts the signer):', {
  targetStore: one('file', pathValue, 'the store with this certificate'),
  targetUri: one('uri', uriValue, 'the store with this URI'),
  targetCommunity: many('oid', oidValue, 'the stores in this community'),
  targetHw: many('type[:serial|:low-high]', hardwareValue, 'hardware modules, with serial numbers in hex'),
});

export function chosenTarget({
  targetStore,
  targetUri,
  targetCommunity,
  targetHw,
}: Values<typeof TARGET>): Target {
  if (
    [targetStore, targetUri, targetCommunity[0], targetHw[0]].filter((given) => given !== undefined).length >
    1
  )
    throw usageError('a request has only one form of target');
  if (targetStore !== undefined) return storeTarget(targetStore);
  if (targetUri !== undefined) return { kind: 'uri', uri: targetUri };
  if (targetCommunity.length > 0) return { kind: 'communities', communities: [...new Set(targetCommunity)] };
  if (targetHw.length === 0) return ALL_MODULES;
  const byType = groupBy(targetHw, ({ type }) => type);
  return {
    kind: 'hardware',
    modules: [...byType].map(([type, entries]) => ({ type, serials: entries.map(({ entry }) => entry) })),
  };
}

function storeTarget(path: string): Target {
  const [target, ...others] = readCertificateFiles([path]).map((certificate) =>
    aboutFile(path, () => targetFor(certificate)),
  );
  if (!target || target.kind === 'all' || others.length > 0)
    throw fileError(path, 'it does not name exactly one store');
  return target;
}

function hardwareValue(_: string, text: string): { type: string; entry: SerialEntry } {
  const [, typeText = '', serials] = /^([^:]*)(?::(.*))?$/s.exec(text) ?? [];
  const type = oidValue('the type in --target-hw', typeText);
  const [low, high, ...rest] =
    serials?.split('-').map((serial) => hexValue('a serial number in --target-hw', serial)) ?? [];
  if (!low) return { type, entry: { kind: 'all' } };
  if (!high) return { type, entry: { kind: 'single', serial: low } };
  if (rest.length > 0 || low.length !== high.length || low.compare(high) > 0) {
    throw usageError('a range in --target-hw is LOW-HIGH, with both of one length');
  }
  return { type, entry: { kind: 'block', low, high } };
}
