#!/usr/bin/env bash
# Everything that a change has to pass, from a clean checkout.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/debian-packages.sh git shellcheck systemd
npm test
npm run lint
npm run typecheck
shellcheck .ci/run ci/*.sh scripts/*.sh
systemd-analyze verify native-config/tamp-hsm.service
ci/package.sh

if [ -x ../shared/conformance/run ]; then
  scripts/debian-packages.sh opensc default-jre-headless python3-cryptography python3-pyasn1-modules python3-pykcs11
  ../shared/conformance/run messages envelope hsm authority paths manager files faults
fi
