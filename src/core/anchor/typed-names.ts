// Name limits from what a person typed. One that would limit nothing is refused, or else named in a warning.
import { uniqueBy } from '../common/collections.js';
import { usageError } from '../common/errors.js';
import { hex } from '../common/text.js';
import type { GeneralName } from '../x509/general-name.js';
import type { Name } from '../x509/name.js';
import { nameConstraints, type NameConstraints } from '../x509/name-constraints.js';
import { doubtAbout, whyIdle } from '../x509/name-doubts.js';
import { parseTypedSubtree } from '../x509/name-typed.js';

export interface TypedNames {
  readonly permit?: readonly string[];
  readonly exclude?: readonly string[];
}

/** `own` is the name of the anchor that is to be limited. */
export function typedNameLimits(
  { permit = [], exclude = [] }: TypedNames,
  own: Name,
  warn: (text: string) => void,
): NameConstraints | undefined {
  if (permit.length + exclude.length === 0) return undefined;
  const read = (text: string, excluding: boolean): GeneralName[] => {
    const subtree = parseTypedSubtree(text, warn);
    const idle = text.includes('\\=') ? undefined : whyIdle(subtree, own);
    if (idle)
      throw usageError(
        `"${text}" would match no name: ${idle}`,
        subtree.form === 'dn' ? 'if the value does hold that "=", write it as \\=' : undefined,
      );
    const doubt = doubtAbout(subtree, own);
    // A wrong guess may exclude more than was asked for, but must never permit more.
    const meant = excluding ? doubt?.meant : undefined;
    if (doubt) warn(`"${text}" may match no name: ${doubt.reason}${meant ? '. Both are excluded' : ''}`);
    return meant ? [subtree, meant] : [subtree];
  };
  const readAll = (texts: readonly string[], excluding: boolean): GeneralName[] =>
    uniqueBy(
      texts.flatMap((text) => read(text, excluding)),
      ({ der }) => hex(der),
    );
  return nameConstraints(readAll(permit, false), readAll(exclude, true));
}
