import { printable } from './text.js';

/** Shows JSON-like data as indented lines for people. What is undefined is left out. */
export function outline(value: unknown): string {
  return lines(value).join('\n');
}

function lines(value: unknown): string[] {
  if (typeof value !== 'object' || value === null) return [printable(String(value))];
  if (Array.isArray(value)) {
    return value.flatMap((item: unknown) =>
      lines(item).map((line, index) => (index === 0 ? '- ' : '  ') + line),
    );
  }
  return Object.entries(value).flatMap(([key, item]: [string, unknown]) => {
    if (item === undefined) return [];
    const inner = lines(item);
    if (typeof item !== 'object' || inner.length === 0) return [`${printable(key)}: ${inner[0] ?? 'none'}`];
    return [`${printable(key)}:`, ...inner.map((line) => `  ${line}`)];
  });
}
