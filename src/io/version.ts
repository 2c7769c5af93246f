import { readFileSync } from 'node:fs';

let version: string | undefined;

export function packageVersion(): string {
  if (version) return version;
  const manifest: unknown = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  return (version =
    manifest instanceof Object && 'version' in manifest ? String(manifest.version) : 'unknown');
}
