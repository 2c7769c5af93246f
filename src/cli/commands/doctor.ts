import { hasCode, TampHsmError } from '../../core/common/errors.js';
import { fitRows } from '../../core/explain/layout.js';
import { checkGivenName } from '../../core/processor/feed/order.js';
import { describeChoices } from '../../host/store/describe.js';
import type { Diagnosis } from '../../host/store/doctor/diagnose.js';
import { readStore } from '../../host/store/readers/read.js';
import type { TokenConfig } from '../../io/token/config.js';
import { holdsToken, partsOf, usualModule } from '../../io/token/folder.js';
import { checkOwnerReads } from '../../io/token/owner.js';
import { checkTpmAccess, checkTpmIsFree, selectTpmStore } from '../../io/token/tpm.js';
import { formatTokenUri, TOKEN_ATTRIBUTES, type TokenUri } from '../../io/token/uri.js';
import { defineCommand } from '../command.js';
import type { Values } from '../flags/flag.js';
import type { Configuration } from '../flags/host-file.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { CHOICES } from '../flags/store-choices.js';
import { chosenFolder, chosenToken, chosenUri, TOKEN } from '../flags/token.js';
import { Exit, type ExitCode, hint, printJson, printLines, warn } from '../ui/output.js';

const flags = { ...TOKEN, ...CHOICES, ...JSON_OUTPUT };

export default defineCommand({
  usage: 'doctor',
  summary: 'check the configuration, and the token or its store; with none chosen, list the tokens',
  examples: ['doctor --module /usr/lib/softhsm/libsofthsm2.so'],
  flags,
  run: (values, _args, _command, configuration) => doctor(values, configuration),
});

async function doctor(
  options: Values<typeof flags>,
  configuration: Configuration | undefined,
): Promise<ExitCode> {
  // It stands for no configuration at all.
  const checked =
    configuration && configuration.path !== '/dev/null'
      ? await (await import('../config/check.js')).checkConfiguration(configuration)
      : undefined;
  if (checked && !options.json) printLines([...checked.lines, '']);
  const code = await examine(options, { configuration: checked?.json }, checked && configuration);
  return checked?.lacks.length ? Exit.no : code;
}

async function examine(
  options: Values<typeof flags>,
  settings: object,
  configuration: Configuration | undefined,
): Promise<ExitCode> {
  const conclude = (verdict: string, facts: object): ExitCode => {
    if (options.json) printJson({ ...settings, ...facts });
    else printLines([`verdict: ${verdict}`]);
    return Exit.done;
  };
  const [uri, folder] = [chosenUri(options), chosenFolder(options)];
  if (!folder && TOKEN_ATTRIBUTES.every((name) => uri[name] === undefined))
    return showTokens(uri, options.json, settings);
  if (folder?.kind === 'tpm') {
    selectTpmStore(partsOf(folder.path).tpm);
    checkTpmAccess();
    if (!holdsToken(folder)) checkTpmIsFree(!configuration?.givenFor('accept-rollback').texts.length);
  }
  if (folder && !holdsToken(folder))
    return conclude(`there is no token in ${folder.path} yet. To make it, and its store: tamp-hsm enroll`, {
      enrolled: false,
    });
  const config = chosenToken(options);
  if (folder && options.pinFile === undefined) checkOwnerReads(partsOf(folder.path).pin);
  const [feedName] = configuration?.givenFor('feed-name').texts ?? [];
  // Whatever else is wrong with the store, the checks below say it better.
  const stored =
    feedName === undefined
      ? undefined
      : await readStore(config).catch((error: unknown) => {
          if (hasCode(error, 'ERR_PIN_REFUSED')) throw error;
        });
  if (stored) checkGivenName(stored.state, feedName);
  try {
    return await tryToken(config, options, settings);
  } catch (error) {
    // On a configured host the service usually has the token, which can then not be tried.
    if (!configuration || !hasCode(error, 'ERR_TOKEN_BUSY')) throw error;
    const { choices } = await readStore(config);
    return conclude(
      `a daemon serves the store: ${describeChoices(choices)}. Stop it to have the token tried`,
      { served: true, ...choices },
    );
  }
}

async function tryToken(
  config: TokenConfig,
  options: Values<typeof flags>,
  settings: object,
): Promise<ExitCode> {
  const { withToken } = await import('../../io/token/access.js');
  const { diagnose } = await import('../../host/store/doctor/diagnose.js');
  const { attributes, diagnosis } = await withToken(config, (open) => ({
    attributes: open.found.attributes,
    diagnosis: diagnose(open, config, options.replyKey?.choice),
  }));
  const { token: label, manufacturer, model, serial } = attributes;
  const { checks, usable, needs, store } = diagnosis;
  const command = usable
    ? nextCommand(diagnosis, formatTokenUri({ ...config.uri, ...attributes }), config.stateDir, options)
    : undefined;
  if (options.json) {
    const held = typeof store === 'object' ? store : {};
    printJson({
      ...settings,
      token: { label, manufacturer, model, serial },
      checks,
      usable,
      needs,
      ...held,
      command,
    });
  } else {
    printLines([`token "${label}": ${manufacturer}, ${model}, serial ${serial}`]);
    printLines(
      fitRows(
        checks.map(({ status, check, detail }) => [status, check, detail]),
        undefined,
      ),
    );
    printLines(['', `verdict: ${verdictOf(diagnosis)}`, ...(command ? [`  ${command}`] : [])]);
  }
  // A script may run `init` with the same flags next.
  const given = { 'state-dir': config.stateDir, 'host-crypto': options.hostCrypto || options.tpm };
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
  { replyKey, pinFile, config, softhsm, tpm }: Values<typeof flags>,
): string {
  const quoted = (flag: string, value: string | undefined): string[] =>
    value === undefined ? [] : [flag, `'${value.replaceAll("'", "'\\''")}'`];
  const where = [
    ...quoted('--config', config),
    ...quoted('--token', (softhsm ?? tpm) === undefined ? uri : undefined),
    ...quoted('--softhsm', softhsm),
    ...quoted('--tpm', tpm),
    ...quoted('--pin-file', pinFile),
    ...quoted(
      '--state-dir',
      stateDir ?? (needs.includes('state-dir') ? '/var/lib/tamp-hsm/state' : undefined),
    ),
  ];
  if (store !== 'none') return ['tamp-hsm daemon', ...where].join(' ');
  const crypto = needs.includes('host-crypto') ? ['--host-crypto'] : [];
  return [
    config === undefined ? 'tamp-hsm init --apex apex.ta' : 'tamp-hsm enroll',
    ...where,
    ...crypto,
    ...quoted('--reply-key', replyKey?.text),
  ].join(' ');
}

async function showTokens(uri: TokenUri, json: boolean, settings: object): Promise<ExitCode> {
  const { listTokens } = await import('../../io/token/discovery.js');
  const { keyFileHint } = await import('../../io/token/softhsm.js');
  const module = uri['module-path'] ?? usualModule();
  if (module === undefined)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'no PKCS#11 module was found', {
      hint: 'name one with --module',
    });
  const tokens = listTokens({ ...uri, 'module-path': module });
  if (json) printJson({ ...settings, tokens });
  else printLines(tokens);
  keyFileHint().forEach(warn);
  hint(
    tokens.length > 0
      ? "try one with `tamp-hsm doctor --token 'URI'`"
      : `${module} has no initialised token; name another with --module`,
  );
  return Exit.done;
}
