import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { type Additions, anchorForKey, wrapCertificate } from '../../core/anchor/build.js';
import { encodeContentConstraints, maySource } from '../../core/anchor/content-constraints.js';
import { AnchorError } from '../../core/anchor/errors.js';
import { usageError } from '../../core/common/errors.js';
import { POWERS } from '../../core/explain/anchor.js';
import { exportWarnings } from '../../core/exports/warnings.js';
import { readOneAnchor } from '../../io/files/anchors.js';
import { fileError } from '../../io/files/errors.js';
import { readPublicHalf } from '../../desk/keys/access.js';
import { contentTypeOf } from '../../core/message/types.js';
import { Ext } from '../../core/x509/extensions.js';
import { Name } from '../../core/x509/name.js';
import { defineCommand } from '../command.js';
import { APPROVERS, chosenApprovalRule } from '../flags/approvers.js';
import { many, one, type Values } from '../flags/flag.js';
import { chosenLimits, LIMITS } from '../flags/limits.js';
import { emit, OUTPUT } from '../flags/output.js';
import { hexValue, nameValue, oidValue, textValue, withoutPin } from '../flags/values.js';
import { Exit, note, tell, warn } from '../ui/output.js';

const flags = {
  name: one('dn', nameValue, 'name, in place of a certificate'),
  key: one('key', withoutPin, 'public or private key file, or PKCS#11 URI, to go with --name'),
  keyId: one('hex', hexValue, "key id (default: the certificate's, or the SHA-1 of the key bits)"),
  title: one('text', textValue, 'title, of up to 64 characters'),
  ...LIMITS,
  maySign: many(
    'type',
    contentTypeValue,
    `make a management anchor: ${[...POWERS.keys()].join(', ')}, or an OID`,
  ),
  ...APPROVERS,
  ...OUTPUT,
};

export default defineCommand({
  usage: 'anchor [certificate]',
  summary: 'wrap a certificate, or a name and a key, with constraints',
  examples: [
    'anchor root.pem --permit dns:example.com --out root.ta',
    'anchor clients-ca.pem --set mtls --out clients.ta',
    "anchor --name 'CN=Operations' --key operations.pub --may-sign status --may-sign update --out operations.ta",
  ],
  flags,
  async run(values, [path]) {
    const made = await build(path, values).catch((error: unknown) => {
      throw error instanceof AnchorError ? usageError(`the anchor cannot be made: ${error.message}`) : error;
    });
    emit(made.der, values);
    note(`made the ${made.content ? 'management' : 'identity'} anchor ${anchorLabel(made)}`);
    if (!made.content) tell(exportWarnings([made], new Date()));
    else if (made.sets && maySource(made.content, contentTypeOf('communityUpdate')))
      warn('a manager that is held to sets can change no community, whatever it may sign');
    return Exit.done;
  },
});

async function build(path: string | undefined, values: Values<typeof flags>): Promise<Anchor> {
  const { name, key, keyId, title, maySign } = values;
  const extensions = new Map(await chosenApprovalRule(values));
  if (maySign.length > 0)
    extensions.set(Ext.contentConstraints, {
      critical: true,
      value: encodeContentConstraints([...new Set(maySign)]),
    });
  else if (extensions.size > 0)
    throw usageError('--approver needs --may-sign, as only a manager signs requests');
  const additions = (subject: Name): Additions => ({
    ...chosenLimits(values, subject, warn),
    title,
    keyId,
    extensions,
  });
  if (path === undefined && name && key !== undefined)
    return anchorForKey(name, await readPublicHalf(key, values), additions(name));
  if (path === undefined || name || key !== undefined)
    throw usageError('give a certificate, or else both --name and --key');
  const { form, certificate } = readOneAnchor(path, warn).anchor;
  if (form !== 'certificate' || !certificate)
    throw fileError(path, 'it is an anchor already, not a plain certificate');
  return wrapCertificate(certificate, additions(certificate.subject));
}

function contentTypeValue(name: string, text: string): string {
  const named = POWERS.get(text);
  if (named) return named;
  if (/^\d/.test(text)) return oidValue(name, text);
  throw usageError(
    `${name} must be one of ${[...POWERS.keys()].join(', ')} or an object identifier, not "${text}"`,
  );
}
