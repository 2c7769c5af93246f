import { existsSync } from 'node:fs';
import { TampHsmError } from '../../common/errors.js';
import { withToken } from '../../store/access.js';
import { diagnose, type Diagnosis } from '../../store/doctor/diagnose.js';
import { listTokens } from '../../token/discovery.js';
import { keyFileHint } from '../../token/softhsm.js';
import { formatTokenUri, TOKEN_ATTRIBUTES, type TokenUri } from '../../token/uri.js';
import { Exit, type ExitCode, hint, printJson, printLines, printTable, warn } from '../output.js';
import { type ChoiceFlags, chosenReplyKey, describeChoices } from '../store-choices.js';
import { chosenToken, chosenUri, type TokenOptions } from '../token-options.js';

interface DoctorOptions extends TokenOptions, ChoiceFlags {
  readonly json?: boolean;
}

const USUAL_MODULES = [
  '/usr/lib/softhsm/libsofthsm2.so',
  '/usr/lib64/pkcs11/libsofthsm2.so',
  '/usr/local/lib/softhsm/libsofthsm2.so',
];

export async function doctor(options: DoctorOptions): Promise<ExitCode> {
  const uri = chosenUri(options);
  if (TOKEN_ATTRIBUTES.every((name) => uri[name] === undefined)) return showTokens(uri, options.json);
  const [config, replyKey] = [chosenToken(options), chosenReplyKey(options)];
  const { attributes, diagnosis } = await withToken(config, (open) => ({
    attributes: open.found.attributes,
    diagnosis: diagnose(open, config.stateDir, replyKey),
  }));
  const { token: label, manufacturer, model, serial } = attributes;
  const { checks, usable, needs, store } = diagnosis;
  const command = usable
    ? nextCommand(diagnosis, formatTokenUri({ ...config.uri, ...attributes }), config.stateDir, options)
    : undefined;
  if (options.json) {
    const held = typeof store === 'object' ? store : {};
    printJson({ token: { label, manufacturer, model, serial }, checks, usable, needs, ...held, command });
  } else {
    printLines([`token "${label}": ${manufacturer}, ${model}, serial ${serial}`]);
    printTable(checks.map(({ status, check, detail }) => [status, check, detail]));
    printLines(['', `verdict: ${verdictOf(diagnosis)}`, ...(command ? [`  ${command}`] : [])]);
  }
  // A script may run `init` with the same flags next.
  const given = { 'state-dir': config.stateDir, 'host-crypto': options.hostCrypto };
  return usable && (store !== 'none' || needs.every((need) => given[need])) ? Exit.done : Exit.no;
}

function verdictOf({ usable, needs, store }: Diagnosis): string {
  if (store === 'damaged') return 'the store does not open; the last check says what to do';
  if (store !== 'none')
    return usable
      ? `the store is sound: ${describeChoices(store)}. To serve it:`
      : 'the token cannot do all that its store needs';
  if (!usable)
    return 'no store can be made like this; the checks above say why. If the token makes no key but holds one that can sign, name that with --reply-key URI';
  const flags = needs.map((need) => `--${need}`).join(' and ');
  return `this token can hold a store${flags && `, with ${flags}`}. To make one:`;
}

function nextCommand(
  { needs, store }: Diagnosis,
  uri: string,
  stateDir: string | undefined,
  { replyKey, pinFile }: DoctorOptions,
): string {
  const quoted = (flag: string, value: string | undefined): string[] =>
    value === undefined ? [] : [flag, `'${value.replaceAll("'", "'\\''")}'`];
  const where = [
    ...quoted('--token', uri),
    ...quoted('--pin-file', pinFile),
    ...quoted(
      '--state-dir',
      stateDir ?? (needs.includes('state-dir') ? '/var/lib/tamp-hsm/state' : undefined),
    ),
  ];
  if (store !== 'none') return ['tamp-hsm daemon', ...where].join(' ');
  const crypto = needs.includes('host-crypto') ? ['--host-crypto'] : [];
  return ['tamp-hsm init --apex apex.ta', ...where, ...crypto, ...quoted('--reply-key', replyKey)].join(' ');
}

function showTokens(uri: TokenUri, json = false): ExitCode {
  const module = uri['module-path'] ?? USUAL_MODULES.find((path) => existsSync(path));
  if (module === undefined)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'no PKCS#11 module was found', {
      hint: 'name one with --module',
    });
  const tokens = listTokens({ ...uri, 'module-path': module });
  if (json) printJson({ tokens });
  else printLines(tokens);
  keyFileHint().forEach(warn);
  hint(
    tokens.length > 0
      ? "try one with `tamp-hsm doctor --token 'URI'`"
      : `${module} has no initialised token; name another with --module`,
  );
  return Exit.done;
}
