// The files in an archive, read from front to back. A zip library needs to seek, which a jar in an image's layer cannot.

import { posix } from 'node:path';
import type { Transform } from 'node:stream';
import { Lookahead, Unreadable } from './source.js';
import zlib, { type Zlib, type ZlibOptions } from 'node:zlib';

export interface Member {
  /** Empty for the one file that gzip wraps. */
  readonly name: string;
  /** To be read to its end. Or else why it cannot be. */
  readonly content: AsyncIterator<Buffer> | Iterator<Buffer> | string;
  /** Of a link: the name of the member that it leads to. */
  readonly target?: string;
}

export type Archive = (input: Lookahead) => AsyncGenerator<Member>;

const ZIP_ENTRY = Buffer.from('PK\x03\x04', 'latin1');
const ZIP_SIZES = Buffer.from('PK\x07\x08', 'latin1');
const ZIP_END = Buffer.from('PK\x05\x06', 'latin1');
const CPIO_HEADER = /^07070[12][\da-f]{104}$/i;
const MOST_NAME_BYTES = 64 * 1024;
/** Up to this, one call inflates an entry, which is far quicker than a stream. */
const SMALL_BYTES = 1024 * 1024;

/** Each may hold roots. */
const UNKNOWN: readonly (readonly [RegExp, string])[] = [
  [/^fd377a585a00/, 'xz'],
  [/^425a683[1-9]314159265359/, 'bzip2'],
  [/^28b52ffd/, 'zstd'],
  [/^04224d18|^02214c18/, 'lz4'],
  [/^5d0000[\da-f]{4}(?:f{16}|[\da-f]{10}0{6})00/, 'lzma'],
  [/^894c5a4f000d0a1a0a/, 'lzop'],
  [/^1f9d90/, 'compress'],
  [/^4c5a495001/, 'lzip'],
  [/^377abcaf271c/, '7-Zip'],
  [/^526172211a07/, 'RAR'],
  [/^68737173/, 'SquashFS'],
  [/^4d53434600000000/, "Microsoft's cabinet"],
  [/^213c617263683e0a64656269616e2d62696e617279/, 'deb'],
  [/^edabeedb/, 'rpm'],
  [/^514649fb/, 'qcow'],
];

/** Node has it from 22.15. */
const { createZstdDecompress }: typeof zlib & { createZstdDecompress?: () => Transform & Zlib } = zlib;

/** The way to read it, or why there is none. Undefined if it is no archive. */
export function archiveOf(head: Buffer): Archive | string | undefined {
  const magic = head.toString('hex', 0, 21);
  if (magic.startsWith('1f8b08')) return (input) => wrapped(input, zlib.createGunzip);
  if (magic.startsWith('28b52ffd') && createZstdDecompress)
    return (input) => wrapped(input, createZstdDecompress);
  if (/^78(?:01|5e|9c|da)/.test(magic) && isZlib(head)) return (input) => wrapped(input, zlib.createInflate);
  if (isTarHeader(head)) return tar;
  if (CPIO_HEADER.test(head.toString('latin1', 0, 110))) return cpio;
  // A Java module has a mark of its own first.
  if (magic.startsWith('504b0304') || magic.startsWith('4a4d0100504b0304')) return zip;
  const [, format] = UNKNOWN.find(([pattern]) => pattern.test(magic)) ?? [];
  return format && `it is in the ${format} format, which is not unpacked`;
}

/** Its mark is too short to go by. No program takes its roots from one of git's objects, which are such files. */
function isZlib(head: Buffer): boolean {
  try {
    const start = zlib.inflateSync(head.subarray(0, 1024), { finishFlush: zlib.constants.Z_SYNC_FLUSH });
    return start.length > 0 && !/^(?:blob|tree|commit|tag) \d+\0/.test(start.toString('latin1', 0, 32));
  } catch {
    return false;
  }
}

/** APPNOTE §4.3.16: a zip's last record, so there is one after a script or a program. A comment or a signature may follow. */
export function zipAtEnd(tail: Buffer): boolean {
  const near = tail.subarray(-128 * 1024);
  for (
    let at = near.indexOf(ZIP_END);
    at >= 0 && at + 22 <= near.length;
    at = near.indexOf(ZIP_END, at + 1)
  ) {
    const entries = near.readUInt16LE(at + 8);
    const directory = tail.length - near.length + at - near.readUInt32LE(at + 12);
    const isLast = at + 22 + near.readUInt16LE(at + 20) === near.length;
    const isAfterDirectory =
      directory >= 0 && tail.toString('latin1', directory, directory + 4) === 'PK\x01\x02';
    if (entries > 0 && entries === near.readUInt16LE(at + 10) && (isLast || isAfterDirectory)) return true;
  }
  return false;
}

/** Takes from `input` only what the compressed stream uses. */
async function* inflated(input: Lookahead, engine: Transform & Zlib): AsyncGenerator<Buffer> {
  const closed = new Promise<void>((resolve) => engine.once('close', resolve));
  const feed = async (): Promise<void> => {
    for (let piece = await input.peek(); piece.length > 0 && !engine.destroyed; piece = await input.peek()) {
      const before = engine.bytesWritten;
      await new Promise<unknown>((resolve) => {
        engine.once('close', resolve).write(piece, () => resolve(engine.off('close', resolve)));
      });
      input.skip(engine.bytesWritten - before);
      if (engine.bytesWritten - before < piece.length) break;
    }
    engine.end();
  };
  const feeding = feed().catch((error: unknown) =>
    engine.destroy(error instanceof Error ? error : undefined),
  );
  for await (const piece of engine) if (Buffer.isBuffer(piece)) yield piece;
  await Promise.all([feeding, closed]);
}

async function* wrapped(
  input: Lookahead,
  engine: (options: ZlibOptions) => Transform & Zlib,
): AsyncGenerator<Member> {
  yield await Promise.resolve({ name: '', content: inflated(input, engine({ chunkSize: 128 * 1024 })) });
}

/** By its checksum, as the oldest form has no mark. POSIX, pax, "ustar Interchange Format". */
function isTarHeader(block: Buffer): boolean {
  const stated = block.length >= 512 && /^ *([0-7]{5,7})[\0 ]/.exec(block.toString('latin1', 148, 156))?.[1];
  if (!stated) return false;
  const sum = block
    .subarray(0, 512)
    .reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 32 : byte), 0);
  return sum === Number.parseInt(stated, 8);
}

async function* tar(input: Lookahead): AsyncGenerator<Member> {
  const text = (bytes: Buffer): string => bytes.toString('latin1').replace(/\0[^]*/, '');
  let next: Partial<Record<'name' | 'size' | 'target', string | undefined>> = {};
  while ((await input.peek(512)).length > 0) {
    const header = await input.take(Math.min(512, (await input.peek(512)).length));
    // Another archive may follow the empty blocks that end one.
    if (header.every((byte) => byte === 0)) continue;
    if (!isTarHeader(header)) throw new Unreadable('it is a damaged tar archive');
    const type = header.toString('latin1', 156, 157);
    const stated =
      header[124] === 0x80
        ? header.readUIntBE(130, 6)
        : Number.parseInt(text(header.subarray(124, 136)).trim() || '0', 8);
    const size = /[1-6]/.test(type) ? 0 : Number(next.size ?? stated);
    if (!(size >= 0)) throw new Unreadable('it is a damaged tar archive');
    if (/[LKxg]/.test(type) && size <= MOST_NAME_BYTES) {
      const body = (await input.take(size)).toString('latin1');
      const field = (name: string): string | undefined =>
        new RegExp(`(?:^|\\n)\\d+ ${name}=([^\\n]*)`).exec(body)?.[1];
      if (type === 'L') next = { ...next, name: body.replace(/\0[^]*/, '') };
      if (type === 'K') next = { ...next, target: body.replace(/\0[^]*/, '') };
      if (type === 'x') next = { name: field('path'), size: field('size'), target: field('linkpath') };
    } else {
      const prefix = header.toString('latin1', 257, 263) === 'ustar\0' ? text(header.subarray(345, 500)) : '';
      const name = next.name ?? (prefix && `${prefix}/`) + text(header.subarray(0, 100));
      const target = next.target ?? text(header.subarray(157, 257));
      next = {};
      if (type === '1' || type === '2')
        yield {
          name,
          content: [].values(),
          target: posix.resolve('/', type === '2' ? posix.dirname(name) : '', target),
        };
      if (size > 0) yield { name: name || '.', content: input.pieces(size) };
    }
    await input.take(-size & 511);
  }
}

/** The "new ASCII" form of cpio(5). In an initramfs, a compressed archive follows it. */
async function* cpio(input: Lookahead): AsyncGenerator<Member> {
  for (;;) {
    const held = await input.peek(110);
    const start = held.findIndex((byte) => byte !== 0);
    if (held.length === 0) return;
    if (start !== 0) {
      input.skip(start < 0 ? held.length : start);
      continue;
    }
    const header = held.toString('latin1', 0, 110);
    if (!CPIO_HEADER.test(header)) {
      yield { name: '', content: input.rest() };
      return;
    }
    const [size = 0, nameBytes = 0] = [54, 94].map((at) => Number.parseInt(header.slice(at, at + 8), 16));
    if (nameBytes === 0 || nameBytes > MOST_NAME_BYTES) throw new Unreadable('it is a damaged cpio archive');
    const name = (await input.take((110 + nameBytes + 3) & ~3)).toString('latin1', 110, 109 + nameBytes);
    if (size > 0) yield { name: name || '.', content: input.pieces(size) };
    await input.take(-size & 3);
  }
}

/** PKWARE's APPNOTE, §4.3.7. */
export async function* zip(input: Lookahead): AsyncGenerator<Member> {
  while (await input.seek(ZIP_ENTRY)) {
    const header = (await input.peek(30)).subarray(0, 30);
    // Those four bytes are also in programs that read zips.
    if (header.length === 30 && (header[5] !== 0 || header[9] !== 0 || header.readUInt16LE(26) === 0)) {
      input.skip(4);
      continue;
    }
    await input.take(30);
    const [flags, method] = [header.readUInt16LE(6), header.readUInt16LE(8)];
    const name = (await input.take(header.readUInt16LE(26))).toString('latin1');
    const extra = await input.take(header.readUInt16LE(28));
    const size = flags & 8 ? undefined : compressedSize(header, extra);
    if (flags & 1 || (method !== 0 && method !== 8)) {
      yield {
        name,
        content: flags & 1 ? 'it is encrypted' : 'it is compressed in a way that is not unpacked',
      };
      for await (const _ of input.pieces(size ?? 0));
    } else if (method === 0)
      yield { name, content: size === undefined ? untilSizes(input) : input.pieces(size) };
    else if (size !== 0)
      yield {
        name,
        content:
          (await inflatedAtOnce(input)) ?? inflated(input, zlib.createInflateRaw({ chunkSize: 128 * 1024 })),
      };
  }
}

/** §4.5.3. */
function compressedSize(header: Buffer, extra: Buffer): number {
  if (header.readUInt32LE(18) !== 0xffff_ffff) return header.readUInt32LE(18);
  for (let at = 0; at + 20 <= extra.length; at += 4 + extra.readUInt16LE(at + 2))
    if (extra.readUInt16LE(at) === 1) return extra.readUIntLE(at + 12, 6);
  throw new Unreadable('it is a damaged zip archive');
}

async function inflatedAtOnce(input: Lookahead): Promise<Iterator<Buffer> | undefined> {
  const held = await input.peek(32 * 1024);
  try {
    // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- Node's types lack what `info` gives
    const { buffer, engine } = zlib.inflateRawSync(held, {
      info: true,
      maxOutputLength: SMALL_BYTES,
    }) as unknown as { buffer: Buffer; engine: Zlib };
    input.skip(engine.bytesWritten);
    return [buffer].values();
  } catch {
    return undefined;
  }
}

/** §4.3.9: a stored entry whose size comes after it. */
async function* untilSizes(input: Lookahead): AsyncGenerator<Buffer> {
  for (let passed = 0; ;) {
    const held = await input.peek(16);
    const at = held.indexOf(ZIP_SIZES);
    if (at === 0 && held.length >= 16 && held.readUInt32LE(8) === passed % 2 ** 32) return;
    const piece = await input.take(Math.max(1, at < 0 ? held.length - 3 : at));
    passed += piece.length;
    yield piece;
  }
}
