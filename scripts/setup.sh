#!/usr/bin/env bash
# Installs what is missing, and builds. Any arguments are further Debian packages.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! node -e 'process.exit(process.features.require_module ? 0 : 1)'; then
  echo "tamp-hsm needs Node 20.19, or 22.12 or later; this is $(node --version)" >&2
  exit 1
fi
# The PKCS#11 binding is always compiled.
scripts/debian-packages.sh softhsm2 python3 make g++ "$@"

if [ -f node_modules/pkcs11js/build/Release/pkcs11.node ] && [ ! package-lock.json -nt node_modules/.package-lock.json ]; then
  scripts/build.sh
else
  # This builds too, through the prepare script.
  npm ci --include=dev --ignore-scripts=false >&2
fi
