#!/usr/bin/env bash
# Everything that a change has to pass, from a clean checkout.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/debian-packages.sh git shellcheck systemd
npm test
npm run test:kinds
npm run test:go
npm run test:system
npm run tokens
npm run lint
npm run typecheck
shellcheck .ci/run ci/*.sh scripts/*.sh ci/deb/* test/machine/*.sh packaging/{build.sh,reload,tamp-hsm} packaging/debian/{postinst,prerm,postrm}
systemd-analyze verify native-config/*.{service,path,timer}
ci/package.sh

TAMP_PACKAGES=$(mktemp -d)
export TAMP_PACKAGES
trap 'rm -rf "$TAMP_PACKAGES"' EXIT
npm run package -- "$TAMP_PACKAGES"
ci/deb/check.sh "$TAMP_PACKAGES"
npm run machine -- "$TAMP_PACKAGES"

if [ -x ../shared/conformance/run ]; then
  scripts/debian-packages.sh opensc default-jdk-headless python3-cryptography python3-pyasn1-modules python3-pykcs11 \
    gcc libp11-kit-dev iproute2
  ../shared/conformance/run messages envelope hsm authority paths manager files faults \
    hazards guards tokens consumers suites lists fleet feed approvals released truth inputs \
    publishers mirrors sets plans enrolment safe order impact system scan history
fi
