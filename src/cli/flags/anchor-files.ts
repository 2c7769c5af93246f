// The flags that go with every command that reads anchor files, and the reading of what such a command names.
import type { Anchor } from '../../core/anchor/anchor.js';
import { usageError, type Warn } from '../../core/common/errors.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { signedRootsReader } from '../../desk/inspect/signed-roots.js';
import type { PlanSide } from '../../desk/plan/side.js';
import { type ListOptions, readAnchorFiles, readRootLists } from '../../io/files/anchors.js';
import { type DesiredAnchors, desiredFrom } from '../../io/files/desired.js';
import { type Named, sortNamed } from '../../io/files/named.js';
import { readSecret } from '../../io/files/read.js';
import type { Sources } from '../../io/files/trust.js';
import { warn } from '../ui/output.js';
import { grouped, many, one, toggle, type Values } from './flag.js';
import { pathValue, PURPOSE_NAMES, purposeValue, timeValue } from './values.js';

export const STORE_CERT = { storeCert: many('file', pathValue, 'certificate from `tamp-hsm identity`') };

export const LISTS = grouped('Reading anchor files:', {
  take: one('purpose', purposeValue, `take the roots that a list trusts for this: ${PURPOSE_NAMES}`),
  purpose: one(
    'purpose',
    purposeValue,
    'another name for --take; in `plan`, also what the chains in files are for',
  ),
  passwordFile: one('file', pathValue, 'file with the password of a keystore (default: changeit, or none)'),
  skipUnreadable: toggle('name the entries that cannot be read, and go on without them'),
});

/** For commands that take every file that `sync` takes. */
export const ROOT_FILES = grouped('Reading anchor files:', {
  ...LISTS,
  streamRoot: one('file', pathValue, 'root that the signer of an InstallRoot stream must chain to'),
  at: one('time', timeValue, "time at which the stream's signer must be valid (default: now)"),
});

export function listOptions({
  take,
  purpose,
  passwordFile,
  skipUnreadable,
}: Values<typeof LISTS>): ListOptions {
  if (take !== undefined && purpose !== undefined && take !== purpose)
    throw usageError('--take and --purpose name different purposes');
  return { purpose: take ?? purpose, skipUnreadable, password: passwordFile && readSecret(passwordFile) };
}

/** Also reads the signed files that stand for roots. A saved reply counts if one of `stores` signed it. */
export function rootFileOptions(
  flags: Values<typeof ROOT_FILES>,
  stores: readonly Certificate[],
): ListOptions {
  const roots = flags.streamRoot === undefined ? [] : readAnchorFiles([flags.streamRoot], warn);
  const special = signedRootsReader(
    roots.map(({ anchor }) => anchor),
    flags.at ?? new Date(),
    stores,
  );
  return { ...listOptions(flags), special };
}

/** Trust files count here, and nowhere else. */
export async function chosenSources(
  { trustFiles, others, read }: Named,
  given: ListOptions,
  tell: Warn = warn,
): Promise<Sources> {
  const options = { ...given, read };
  if (trustFiles.length === 0) return { ...readRootLists(others, tell, options), excepted: [] };
  const { readTrustFile } = await import('../trust-file/read.js');
  const { readSources } = await import('../../io/files/trust.js');
  const files = trustFiles.map((path) => readTrustFile(path, read(path)));
  const sources = readSources(files, others, tell, options);
  if (sources.roots.length + sources.barred.length === 0)
    throw usageError(`${trustFiles.join(', ')}: no root is left to trust`, 'add an entry under `roots`');
  return sources;
}

/** For a command in which --purpose can mean nothing else. Passed over, it would leave more trusted than was asked. */
export function namedFiles(
  paths: readonly string[],
  { take, purpose }: Values<typeof LISTS>,
  read?: Named['read'],
): Named {
  const named = sortNamed(paths, read);
  if ((take ?? purpose) !== undefined && named.trustFiles.length > 0)
    warn(
      `--${take ? 'take' : 'purpose'} does not reach into ${named.trustFiles.join(', ')}, whose entries choose with \`take\``,
    );
  return named;
}

export async function chosenRoots(
  paths: readonly string[],
  flags: Values<typeof ROOT_FILES>,
  stores: readonly Certificate[],
): Promise<DesiredAnchors> {
  return desiredFrom(await chosenSources(namedFiles(paths, flags), rootFileOptions(flags, stores)));
}

/** One side of a comparison: any anchor source, or a feed. */
export async function chosenSide(
  paths: readonly string[],
  flags: Values<typeof ROOT_FILES>,
  stores: readonly Certificate[] = [],
  tell: Warn = warn,
): Promise<PlanSide> {
  const { readSide } = await import('../../desk/plan/side.js');
  const options = { ...rootFileOptions(flags, stores), withoutDoubts: true };
  return readSide(sortNamed(paths), stores, (named) => chosenSources(named, options, tell));
}

/** The roots and distrust records of any anchor source. A feed is checked against its own key only. */
export async function chosenBaseline(
  paths: readonly string[],
  flags: Values<typeof ROOT_FILES>,
  stores: readonly Certificate[] = [],
): Promise<readonly Anchor[]> {
  const { heldBy } = await import('../../desk/plan/side.js');
  return heldBy(await chosenSide(paths, flags, stores), new Date(), warn);
}
