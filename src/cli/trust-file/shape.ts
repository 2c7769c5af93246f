// What a trust file may hold. schemas/trust.schema.json is made from this.
import { typedId } from '../../core/anchor/identify.js';
import { usageError } from '../../core/common/errors.js';
import { isPointer } from '../../core/formats/document/field.js';
import { parseTypedSubtree } from '../../core/x509/name-typed.js';
import { many, needed, one } from '../flags/flag.js';
import { LIMITS } from '../flags/limits.js';
import { pathValue, PURPOSE_NAMES, purposeValue, setValue, textValue } from '../flags/values.js';
import type { Shape } from '../settings-file/shape.js';

const SOURCE = {
  from: needed('file', pathValue, "a file or folder of certificates or anchors, from this file's folder"),
  field: one('pointer', pointerValue, 'the only part of a JSON or YAML document to read, as a JSON Pointer'),
  why: one('text', textValue, 'the reason, which `plan` shows beside a change'),
};

export const TRUST_FILE = {
  help: 'A trust file of tamp-hsm: the roots to trust, and the keys to distrust',
  flags: { tampHsm: needed('version', versionValue, 'the version of this format: 1') },
  lists: {
    roots: {
      help: 'roots to trust, with their limits and sets',
      flags: {
        ...SOURCE,
        take: one('purpose', purposeValue, `take the roots that a list trusts for this: ${PURPOSE_NAMES}`),
        except: many('id', idValue, 'key id or fingerprint of a root to leave out'),
        ...LIMITS,
        permit: many('subtree', subtreeValue, 'permitted names: dns:, email:, uri:, ip: or dn:'),
        exclude: many('subtree', subtreeValue, 'excluded names'),
        set: many('name', setValue, 'set to put the roots in, in place of `default`'),
      },
      refused: {
        url: 'a trust file fetches nothing; keep a copy beside it, and name that in `from`',
        'may-sign': 'a trust file holds roots only; add a manager with `request update`',
        '<<': 'merge keys are not read; give each key an alias of its own',
      },
    },
    distrust: { help: 'keys to distrust, whichever list holds them', flags: SOURCE },
  },
} satisfies Shape;

function versionValue(name: string, text: string): string {
  if (text === '1') return text;
  throw usageError(`${name} must be 1, not "${text}"`, 'a later version needs a later release of tamp-hsm');
}

function pointerValue(name: string, text: string): string {
  if (isPointer(text)) return text;
  throw usageError(
    `${name} must be a JSON Pointer, not "${text}"`,
    'for example /data/ca.crt; in a name, write / as ~1 and ~ as ~0',
  );
}

function idValue(name: string, text: string): string {
  const id = typedId(text);
  if (id) return id;
  throw usageError(`${name} must be a key id or a fingerprint in hex, not "${text}"`);
}

/** It is read again for each root. Here a mistake in it still has its own line. */
function subtreeValue(_: string, text: string): string {
  parseTypedSubtree(text, () => {});
  return text;
}
