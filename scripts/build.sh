#!/usr/bin/env bash
# Compiles the library and bundles the command, into dist/.
set -euo pipefail
cd "$(dirname "$0")/.."

# A global install from a git URL builds without the development packages, and hands down a flag that `npm ci` refuses.
[ -x node_modules/.bin/tsc ] || env -u npm_config_allow_scripts npm ci --global=false --include=dev --ignore-scripts >&2
rm -rf dist
node_modules/.bin/tsc --project tsconfig.library.json
node scripts/bundle.mjs
