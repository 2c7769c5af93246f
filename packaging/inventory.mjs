// Says what is in the package. In the project's folder: npm sbom | inventory.mjs RUNTIME TOOLS DOC SHIPPED-FILE...
// Writes DOC/sbom.cdx.json and DOC/copyright. A part whose licence cannot be found stops the build.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { packagesIn } from './conda.mjs';

const [runtime, tools, doc, ...shipped] = process.argv.slice(2);
/** Scanners match these, and pass over conda's names. */
const CPE_NAMES = { nodejs: 'nodejs:node.js', openssl: 'openssl:openssl' };
const read = (...path) => readFileSync(join(...path), 'utf8');
const textsIn = (folder, pattern) =>
  (existsSync(folder) ? readdirSync(folder).toSorted() : [])
    .filter((name) => pattern.test(name))
    .map((name) => read(folder, name));

function condaLicences({ name, version, license, files, extracted_package_dir: folder }) {
  if (name === 'libsqlite') return /\/\*[^]*?\*{10}/.exec(read(runtime, 'include/sqlite3.h'));
  if (!license.includes('GCC-exception')) return textsIn(join(folder, 'info/licenses'), /./);
  // GCC's libraries come with the exception alone.
  const binutils = packagesIn(tools).find((tool) => tool.name.startsWith('binutils'));
  return [
    `The source is that of GCC ${version}, at https://gcc.gnu.org/, built by the recipe at\n` +
      'https://github.com/conda-forge/ctng-compilers-feedstock.',
    ...files.filter((file) => file.startsWith('share/licenses/')).map((file) => read(runtime, file)),
    read(binutils.extracted_package_dir, 'info/licenses/COPYING3'),
  ];
}

function npmLicences({ name, version }) {
  const { packages } = JSON.parse(read('package-lock.json'));
  const folder = Object.keys(packages).find(
    (path) => path.endsWith(`node_modules/${name}`) && packages[path].version === version,
  );
  const texts = textsIn(folder, /^(licen[cs]e|copying|notice|copyright)/i);
  return texts.length > 0
    ? texts
    : textsIn(folder, /^readme/i).flatMap((text) => /^#+ *licen[cs]e[^]*/im.exec(text) ?? []);
}

const sbom = JSON.parse(readFileSync(0, 'utf8'));
const parts = sbom.components.map((component) => ({ ...component, texts: npmLicences(component) }));
const names = new Set(shipped.map((file) => basename(file)));
const product = sbom.dependencies.find(({ ref }) => ref === sbom.metadata.component['bom-ref']);
for (const found of packagesIn(runtime)) {
  const { name, version, build, subdir, license, sha256, files } = found;
  if (!files.some((file) => /^(bin|lib)\/[^/]+$/.test(file) && names.has(basename(file)))) continue;
  const purl = `pkg:conda/${name}@${version}?build=${build}&channel=conda-forge&subdir=${subdir}`;
  sbom.components.push({
    'bom-ref': purl,
    type: name === 'nodejs' ? 'platform' : 'library',
    name,
    version,
    scope: 'required',
    purl,
    cpe: CPE_NAMES[name] && `cpe:2.3:a:${CPE_NAMES[name]}:${version}:*:*:*:*:*:*:*`,
    hashes: [{ alg: 'SHA-256', content: sha256 }],
    licenses: [{ expression: license }],
  });
  product.dependsOn.push(purl);
  parts.push({ name, version, texts: condaLicences(found) });
}

/** A name-based UUID in the URL namespace (RFC 9562 §5.5). */
function uuidOf(text) {
  const namespace = Buffer.from('6ba7b8119dad11d180b400c04fd430c8', 'hex');
  const bytes = createHash('sha1').update(namespace).update(text).digest();
  bytes[6] = (bytes[6] & 0x0f) | 0x50;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

// npm's own serial number and time would differ from build to build.
sbom.serialNumber = undefined;
sbom.metadata.timestamp = new Date(Number(process.env.SOURCE_DATE_EPOCH) * 1000).toISOString();
sbom.metadata.component.type = 'application';
sbom.serialNumber = `urn:uuid:${uuidOf(JSON.stringify(sbom))}`;
writeFileSync(join(doc, 'sbom.cdx.json'), `${JSON.stringify(sbom, undefined, 2)}\n`);

const own = { ...sbom.metadata.component, texts: ['Copyright the authors of tamp-hsm.', read('LICENSE')] };
const sections = [own, ...parts].map(({ name, version, texts }) => {
  if (!texts?.length) throw new Error(`the licence of ${name} ${version} is not found`);
  const rule = '='.repeat(78);
  return [`${rule}\n${name} ${version}\n${rule}`, ...texts.map((text) => text.trimEnd())].join('\n\n');
});
writeFileSync(join(doc, 'copyright'), `${sections.join('\n\n').replaceAll('\r', '')}\n`);
