// A flag is declared once, with its help and its parser. The command line and the files that users write both feed it.
import { keysOf } from '../../core/common/collections.js';

/** `name` is what an error calls the flag. */
export interface Parser<T> {
  (name: string, text: string): T;
  /** All the texts that it takes, if they are few. */
  readonly choices?: readonly string[];
  /** For a text with a path inside it, which in a file starts at that file's folder. */
  readonly placed?: (text: string, place: (path: string) => string) => string;
}

export interface Flag<T> {
  readonly help: string;
  /** `on` is set by `--name`, and `off` is cleared by `--no-name`. */
  readonly takes: 'on' | 'off' | 'one' | 'many';
  readonly placeholder?: string;
  readonly parser?: Parser<unknown>;
  readonly mandatory?: boolean;
  /** Its heading in the help. */
  readonly group?: string;
  /** No texts if it is not given. A switch that is given has one. */
  read(name: string, texts: readonly string[]): T;
}

/** By the long name in camel case. */
export type Flags = Readonly<Record<string, Flag<unknown>>>;
export type Values<F extends Flags> = { readonly [K in keyof F]: ReturnType<F[K]['read']> };

export function toggle(help: string): Flag<boolean> {
  return { help, takes: 'on', read: (_, texts) => texts.length > 0 };
}

export function unless(help: string): Flag<boolean> {
  return { help, takes: 'off', read: (_, texts) => texts.length === 0 };
}

export function one<T>(placeholder: string, parser: Parser<T>, help: string): Flag<T | undefined> {
  const read = (name: string, [text]: readonly string[]): T | undefined =>
    text === undefined ? undefined : parser(name, text);
  return { help, takes: 'one', placeholder, parser, read };
}

export function orDefault<T>(placeholder: string, parser: Parser<T>, help: string, usual: string): Flag<T> {
  const flag = one(placeholder, parser, `${help} (default: ${usual})`);
  return { ...flag, read: (name, [text = usual]) => parser(name, text) };
}

export function needed<T>(placeholder: string, parser: Parser<T>, help: string): Flag<T> {
  return {
    ...one(placeholder, parser, help),
    mandatory: true,
    read: (name, [text = '']) => parser(name, text),
  };
}

export function many<T>(placeholder: string, parser: Parser<T>, help: string): Flag<T[]> {
  const read = (name: string, texts: readonly string[]): T[] => texts.map((text) => parser(name, text));
  return { help: `${help} (repeatable)`, takes: 'many', placeholder, parser, read };
}

// oxlint-disable-next-line typescript/no-unnecessary-type-parameters -- the caller knows the type of each key
function mapFlags<R>(flags: Flags, map: (flag: Flag<unknown>, key: string) => unknown): R {
  const entries = keysOf(flags).map((key) => [key, flags[key] && map(flags[key], key)]);
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the keys are the same
  return Object.fromEntries(entries) as R;
}

export function grouped<F extends Flags>(group: string, flags: F): F {
  return mapFlags(flags, (flag) => ({ ...flag, group }));
}

/** Without its dashes. */
export function longName(key: string, { takes }: Flag<unknown>): string {
  return (takes === 'off' ? 'no-' : '') + key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export interface Given {
  /** Such as `--feed`, or a file's name and line with the key. */
  readonly name: string;
  readonly texts: readonly string[];
}

export function parseFlags<F extends Flags>(
  flags: F,
  givenFor: (long: string, flag: Flag<unknown>) => Given,
): Values<F> {
  return mapFlags(flags, (flag, key) => {
    const { name, texts } = givenFor(longName(key, flag), flag);
    return flag.read(name, texts);
  });
}
