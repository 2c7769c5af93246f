// Archives, programs and databases with a certificate in them, made by other tools than ours.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

function madeBy(script, files) {
  const cwd = mkdtempSync(join(tmpdir(), 'tamp-sample-'));
  try {
    for (const [name, content] of Object.entries<Buffer>(files)) writeFileSync(join(cwd, name), content);
    execFileSync('sh', ['-ec', script], { cwd, stdio: 'pipe' });
    return readFileSync(join(cwd, 'out'));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** Through a pipe, the sizes come after each entry. */
export function zipped(content, { method = 'ZIP_DEFLATED', piped = false, zip64 = false } = {}) {
  const python = `import sys, zipfile
with zipfile.ZipFile(sys.stdout.buffer, "w", zipfile.${method}) as z:
  for name, data in ("first", b"PK"), ("in", open("in", "rb").read()), ("last", b""):
    with z.open(name, "w", force_zip64=${zip64 ? 'True' : 'False'}) as f: f.write(data)`;
  return madeBy(`python3 zip.py ${piped ? '| cat' : ''} > out`, { in: content, 'zip.py': python });
}

export const tarred = (content, options = '-z', name = 'in') =>
  madeBy(`tar -cf out ${options} ${name}`, { [name]: content });
export const program = (content, at) =>
  Buffer.concat([Buffer.from('\x7fELF'), randomBytes(at - 4), Buffer.from(content), randomBytes(999)]);

export const keystore = (der, type, password) =>
  madeBy(`keytool -importcert -noprompt -storetype ${type} -keystore out -storepass ${password} -file in`, {
    in: der,
  });

/** `afterwards` may change it with certutil. Small pages make a certificate overflow. */
export const nssDatabase = (der, trust, afterwards = ':') =>
  madeBy(
    `certutil -N -d sql:. --empty-password; certutil -A -d sql:. -n ca -t ${trust} -i in
    python3 -c 'import sqlite3; sqlite3.connect("cert9.db").executescript("pragma page_size=512; vacuum")'
    ${afterwards}; cp cert9.db out`,
    { in: der },
  );

/** As Debian makes one: an archive of microcode, and then a compressed one. */
export const initramfs = (content) =>
  madeBy('echo 1 > first; echo first | cpio -oH newc > out; echo in | cpio -oH newc | gzip >> out', {
    in: content,
  });

export const linkedIntoBlocklist = (content, how) =>
  madeBy(`mkdir blocklist certs; mv in blocklist; ln ${how} certs/link; tar -cf out blocklist certs`, {
    in: content,
  });
