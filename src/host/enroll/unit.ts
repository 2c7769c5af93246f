// Lets the package's units use the TPM, which their sandbox hides.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, writeFile } from '../../io/files/write.js';
import { tpmGroups } from '../../io/token/tpm.js';

export function allowTpmInUnits(folders: readonly string[]): void {
  const text = `# Written by \`tamp-hsm enroll\`, for a store on the TPM.
[Service]
SupplementaryGroups=${tpmGroups().join(' ')}
PrivateDevices=no
ProtectClock=no
DevicePolicy=closed
DeviceAllow=/dev/tpmrm0 rw
`;
  let hasChanged = false;
  for (const folder of folders) {
    makeFolder(folder, 0o755);
    writeFile(join(folder, 'enroll-tpm.conf'), text, {
      overwrite: true,
      mode: 0o644,
      onChange: () => (hasChanged = true),
    });
  }
  // In an image that is being built, no systemd runs.
  if (hasChanged && existsSync('/run/systemd/system'))
    spawnSync('systemctl', ['daemon-reload'], { stdio: 'ignore' });
}
