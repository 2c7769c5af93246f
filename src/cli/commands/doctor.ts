import { existsSync } from 'node:fs';
import { hasCode, messageOf, TampHsmError } from '../../common/errors.js';
import { count } from '../../common/text.js';
import { withToken } from '../../store/access.js';
import { loadStore } from '../../store/load.js';
import { listTokens } from '../../token/discovery.js';
import { type Finding, probeToken } from '../../token/probes.js';
import { keyFileHint } from '../../token/softhsm.js';
import type { Token } from '../../token/token.js';
import { TOKEN_ATTRIBUTES, type TokenUri } from '../../token/uri.js';
import { Exit, type ExitCode, hint, printJson, printLines, printTable, warn } from '../output.js';
import { chosenToken, chosenUri, type TokenOptions } from '../token-options.js';

const USUAL_MODULES = [
  '/usr/lib/softhsm/libsofthsm2.so',
  '/usr/lib64/pkcs11/libsofthsm2.so',
  '/usr/local/lib/softhsm/libsofthsm2.so',
];

export async function doctor(options: TokenOptions & { readonly json?: boolean }): Promise<ExitCode> {
  const uri = chosenUri(options);
  if (TOKEN_ATTRIBUTES.every((name) => uri[name] === undefined)) return showTokens(uri, options.json);
  const { token, checks } = await withToken(chosenToken(options), (open) => {
    const { token: label, manufacturer, model, serial } = open.found.attributes;
    return { token: { label, manufacturer, model, serial }, checks: [...probeToken(open), checkStore(open)] };
  });
  if (options.json) {
    printJson({ token, checks });
  } else {
    printLines([`token "${token.label}": ${token.manufacturer}, ${token.model}, serial ${token.serial}`]);
    printTable(checks.map(({ status, check, detail }) => [status, check, detail]));
  }
  return checks.some(({ status }) => status === 'missing') ? Exit.no : Exit.done;
}

function checkStore(token: Token): Finding {
  try {
    return {
      check: 'store',
      status: 'ok',
      detail: `whole, with ${count(loadStore(token).state.anchors.length, 'anchor')}`,
    };
  } catch (error) {
    return {
      check: 'store',
      status: hasCode(error, 'ERR_STORE_MISSING') ? 'ok' : 'missing',
      detail: messageOf(error),
    };
  }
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
