/** Remembers a result for as long as its argument, which must never change, is alive. */
export function memoize<K extends object, V>(compute: (key: K) => V): (key: K) => V {
  const results = new WeakMap<K, { value: V }>();
  return (key) => {
    let result = results.get(key);
    if (!result) results.set(key, (result = { value: compute(key) }));
    return result.value;
  };
}

/** Remembers results by a short text, and starts afresh when it has `most`, so that no input can make it grow. */
export function memoizeRecent<V>(most: number, compute: (key: string) => V): (key: string) => V {
  const results = new Map<string, V>();
  return (key) => {
    let result = results.get(key);
    if (result !== undefined) return result;
    if (results.size === most) results.clear();
    results.set(key, (result = compute(key)));
    return result;
  };
}

/**
 * Remembers results by the bytes from `start` to `end`, which it compares in full. Each result has one of `slots`
 * places and displaces what was there, so that no input can make it grow. `compute` gets a copy that it may keep.
 */
export function memoizeBytes<V>(
  slots: number,
  compute: (bytes: Buffer) => V,
): (source: Uint8Array, start: number, end: number) => V {
  const results = new Map<number, { bytes: Buffer; value: V }>();
  return (source, start, end) => {
    let hash = end - start;
    // The end of a name, an identifier or a signature tells it from its like.
    for (let at = Math.max(start, end - 48); at < end; at++)
      hash = (Math.imul(hash, 131) + (source[at] ?? 0)) | 0;
    const slot = (hash & 0x3fff_ffff) % slots;
    const known = results.get(slot);
    if (known && isAt(known.bytes, source, start, end)) return known.value;
    // Not from the shared pool, of which a small slice would keep the whole.
    const bytes = Buffer.allocUnsafeSlow(end - start);
    bytes.set(source.subarray(start, end));
    const value = compute(bytes);
    results.set(slot, { bytes, value });
    return value;
  };
}

function isAt(bytes: Buffer, source: Uint8Array, start: number, end: number): boolean {
  if (bytes.length !== end - start) return false;
  if (bytes.length > 64) return bytes.compare(source, start, end) === 0;
  for (let at = 0; at < bytes.length; at++) if (bytes[at] !== source[start + at]) return false;
  return true;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function uniqueBy<T>(items: Iterable<T>, keyOf: (item: T) => string): T[] {
  return [...groupBy(items, keyOf).values()].flatMap((group) => group.slice(0, 1));
}

export function keysOf<K extends string>(table: Readonly<Record<K, unknown>>): K[] {
  return Object.keys(table).filter((key): key is K => key in table);
}
