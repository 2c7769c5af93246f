name: CI
on:
  pull_request:
  push:
    branches: [main]
permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The tests make chroots and mounts, and know the clients of this Debian.
    container: { image: 'node:20-bookworm', options: --privileged }
    steps:
      # The upgrade's test builds an earlier release from its commit.
      - uses: actions/checkout@v4
        with: { fetch-depth: 0, persist-credentials: false }
      - name: Install micromamba, which fetches the package's runtime
        uses: mamba-org/setup-micromamba@v2
      - run: git config --global --add safe.directory '*' && .ci/run
