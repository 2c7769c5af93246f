#!/usr/bin/env bash
# Compiles src/ into dist/.
set -euo pipefail
cd "$(dirname "$0")/.."

# A global install from a git URL builds without the development packages.
[ -x node_modules/.bin/tsc ] || npm ci --global=false --include=dev --ignore-scripts >&2
rm -rf dist
node_modules/.bin/tsc
chmod +x dist/cli/main.js
