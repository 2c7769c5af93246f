import { dirname, resolve } from 'node:path';
import { toDotPath } from 'zod/v4/core';
import { messageOf } from '../../core/common/errors.js';
import { readCertificateFiles } from '../../io/files/anchors.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { readTextFile } from '../../io/files/read.js';
import type { Certificate } from '../../core/x509/certificate.js';
import * as z from 'zod/mini';
import english from 'zod/v4/locales/en.js';

const fleetSchema = z.strictObject({
  stores: z
    .array(z.strictObject({ url: z.string(), certificate: z.string().check(z.minLength(1)) }))
    .check(z.minLength(1)),
});

const SHAPE = 'a fleet file is JSON: {"stores": [{"url": "https://host:5934/", "certificate": "host.pem"}]}';

/** Certificate paths are relative to the file. */
export function readFleet<Url>(
  path: string,
  parse: (text: string) => Url,
): { url: Url; certificates: Certificate[] }[] {
  const text = readTextFile(path);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the file, which may be a key or a PIN that was passed by mistake.
    throw fileError(path, `it is not JSON${/ at position \d+/.exec(messageOf(error))?.[0] ?? ''}`, SHAPE);
  }
  const { data, error } = fleetSchema.safeParse(json, { error: english().localeError });
  if (!data) {
    const problems = error.issues
      .slice(0, 3)
      .map((issue) => `${toDotPath(issue.path) || 'the top level'}: ${issue.message}`);
    throw fileError(path, problems.join('; '), SHAPE);
  }
  return data.stores.map(({ url, certificate }) => ({
    url: aboutFile(path, () => parse(url)),
    certificates: readCertificateFiles([resolve(dirname(path), certificate)]),
  }));
}
