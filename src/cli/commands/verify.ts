import { anchorLabel } from '../../core/anchor/anchor.js';
import { describeAnchor } from '../../core/anchor/describe.js';
import { emptySetWarning, trustInSet } from '../../core/anchor/trust.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { usageError } from '../../core/common/errors.js';
import { hex, isoTime, someOf } from '../../core/common/text.js';
import { splitDer } from '../../core/der/read.js';
import { readCertificateFiles, readCrlFiles } from '../../io/files/anchors.js';
import { findPathForFirst, passedOver } from '../../core/path/order.js';
import { describeFailure } from '../../core/path/search.js';
import { surplusIn } from '../../core/path/use.js';
import { trustOf } from '../../core/processor/state.js';
import { readStore } from '../../host/store/readers/read.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { ANY_POLICY } from '../../core/x509/extensions.js';
import { formatName } from '../../core/x509/name-string.js';
import { defineCommand } from '../command.js';
import { many, one, type Values } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue, PURPOSE_NAMES, purposeValue, setValue, timeValue } from '../flags/values.js';
import { Exit, type ExitCode, printJson, printLines, warn } from '../ui/output.js';

const flags = {
  ...TOKEN,
  set: one('name', setValue, 'the set of roots to validate in (default: `default`)'),
  host: one('name', hostValue, 'DNS name or IP address that the certificate must be for'),
  purpose: one('purpose', purposeValue, `what the whole path must allow: ${PURPOSE_NAMES}`),
  crl: many('file', pathValue, 'CRL, or a folder of them; with any, every certificate on the path needs one'),
  at: one('time', timeValue, 'time of validation, as 2030-01-31T12:00:00Z (default: now)'),
  ...JSON_OUTPUT,
};

export default defineCommand({
  usage: 'verify <certificates...>',
  summary: 'validate the first certificate to an identity anchor',
  examples: [
    'verify server.pem --host www.example.com --purpose serverAuth',
    'verify server.pem intermediates.pem --crl root.crl --crl ca.crl',
  ],
  flags,
  run: verify,
});

async function verify(options: Values<typeof flags>, paths: readonly string[]): Promise<ExitCode> {
  const { at = new Date(), host, purpose } = options;
  const [target, ...chain] = readCertificateFiles(paths.slice(0, 1));
  const others = readCertificateFiles(paths.slice(1));
  const candidates = [...chain, ...others];
  if (!target) throw usageError('no certificate was given');
  const crls = options.crl.length > 0 ? readCrlFiles(options.crl) : undefined;
  const requireCrls = crls !== undefined;
  const held = trustOf((await readStore(chosenToken(options))).state);
  const emptySet = emptySetWarning(held, options.set);
  if (emptySet) warn(emptySet);
  const trust = trustInSet(held, options.set);
  const query = {
    targets: [target] as const,
    candidates,
    trust,
    at,
    crls,
    requireCrls,
    use: { host, purpose },
  };
  const outcome = findPathForFirst(query, chain, others);

  if ('rule' in outcome) {
    const { rule, reason, certificate } = outcome;
    if (options.json)
      printJson({ valid: false, rule, reason, certificate: describeCertificate(certificate) });
    else printLines([`not valid: ${describeFailure(outcome)}`]);
    return Exit.no;
  }
  const { anchor, policies = [ANY_POLICY] } = outcome;
  const path = outcome.certificates.toReversed().map(describeCertificate);
  const unchecked = passedOver(outcome, query).map(({ subject }) => formatName(subject) || 'a leaf');
  if (unchecked.length > 0) warn(`only the first certificate was validated, and not ${someOf(unchecked, 3)}`);
  // RFC 5280 §6.1 takes a name and a key from an anchor, and no dates.
  if (anchor.tbs && anchor.tbs.notAfter < at)
    warn(`the anchor's own certificate expired on ${isoTime(anchor.tbs.notAfter)}`);
  if (options.json) {
    printJson({
      valid: true,
      path,
      anchor: describeAnchor(anchor),
      policies,
      revocationChecked: requireCrls,
    });
  } else {
    const verdict = requireCrls ? 'valid' : 'valid (revocation was not checked)';
    printLines([
      verdict,
      ...path.map(({ subject }, depth) => `  ${depth}: ${subject}`),
      `  anchor: ${anchorLabel(anchor)}`,
    ]);
  }
  return Exit.done;
}

function hostValue(option: string, text: string): string {
  const surplus = surplusIn(text);
  if (text === '' || surplus)
    throw usageError(`${option} must be a DNS name or an IP address, not "${text}"`, surplus);
  return text;
}

function describeCertificate({
  subject,
  issuer,
  serialNumber,
  notAfter,
  der,
}: Certificate): Record<string, string> {
  return {
    subject: formatName(subject),
    issuer: formatName(issuer),
    serialNumber: hex(splitDer(serialNumber).body),
    notAfter: isoTime(notAfter),
    sha256: sha256Hex(der),
  };
}
