/** Escapes what could steer a terminal or forge a log line: controls, line breaks, direction marks. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
}

/** JSON in which no string can steer a terminal. Sequence numbers become strings. */
export function toJson(value: unknown): string {
  const text = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? `${item}` : item), 2);
  return text.split('\n').map(printable).join('\n');
}

export function hex(bytes: Buffer): string {
  return bytes.toString('hex');
}

/** Reads hex as tools print it, with or without colons. */
export function fromHex(text: string): Buffer | undefined {
  const digits = text.replaceAll(':', '');
  return /^(?:[\da-f]{2})+$/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

export function isoTime(time: Date): string {
  return time.toISOString().replace('.000', '');
}

export function dayOf(time: Date): string {
  return time.toISOString().slice(0, 10);
}

/** The first few, and how many more there are. */
export function someOf(items: readonly string[], most: number): string {
  const rest = items.length - most;
  return rest > 0 ? `${items.slice(0, most).join(', ')} and ${rest} more` : items.join(', ');
}

/** At most so many characters, cut between words where it can be. */
export function shortened(text: string, most: number): string {
  const characters = Array.from(text);
  return characters.length <= most
    ? text
    : `${characters
        .slice(0, most - 1)
        .join('')
        .replace(/ [^ ]{0,60}$/, ' ')}…`;
}
