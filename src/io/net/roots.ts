import { usageError } from '../../core/common/errors.js';

/** Roots for HTTPS in PEM, or a function that gives them as they are now. */
export type Roots = string | (() => string);

/**
 * Reads `path` now, and again whenever its stamp has changed. While it cannot be read, connections fail: to go on
 * with the earlier roots could trust one that was meant to go.
 */
export function rootsIn(
  path: string,
  read: (path: string) => string,
  stampOf: (path: string) => string,
): Roots {
  let known: { readonly stamp: string; readonly pem: string } | undefined;
  const current = (): string => {
    // The stamp comes first, so a write during the reading is seen the next time.
    const stamp = stampOf(path);
    if (known?.stamp !== stamp) known = { stamp, pem: read(path) };
    // Given no roots, Node would use its own.
    if (!known.pem) throw usageError(`${path} holds no certificate`);
    return known.pem;
  };
  current();
  return current;
}
