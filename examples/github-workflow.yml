# Plans on a pull request, signs on merge, and serves only what is approved. Save it as .github/workflows/trust.yml.
#
# Branches. Start the last two by hand, each with the first approved prod.feed.
#   main       trust.yaml and the files that it names; the hosts' config.yaml and apex.ta; and chains/, with one file for
#              each chain that has to stay valid.
#   candidate  prod.feed as it was last signed.
#   feed       prod.feed as hosts get it. A web server copies it from here.
# To approve, on the branch `candidate`:
#   tamp-hsm approve prod.feed --against ~/last.feed --key security.key && cp prod.feed ~/last.feed
#   git commit --message Approve prod.feed && git push && gh workflow run trust.yml
#
# The variables ARCHIVE_URL and ARCHIVE_SHA256 name the release's .tar.gz. The secrets PUBLISHER_KEY and HEARTBEAT_KEY
# belong to the environment `prod`. Let only `main` use that environment, so that no pull request can reach them.
# GitHub stops the schedule of a public repository that has been idle for 60 days.
name: Trust
on:
  pull_request:
    branches: [main]
  push:
    branches: [main]
  workflow_dispatch:
  schedule:
    - cron: '17 4 * * *'
permissions: {}
env:
  ARCHIVE_URL: ${{ vars.ARCHIVE_URL }}
  ARCHIVE_SHA256: ${{ vars.ARCHIVE_SHA256 }}
defaults:
  run:
    shell: bash

jobs:
  plan:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pull-requests: write
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false }
      - uses: actions/checkout@v4
        with: { ref: feed, path: served, persist-credentials: false }
      - name: Install
        run: |
          cd "$RUNNER_TEMP"
          curl --fail --silent --show-error --location --output release.tar.gz "$ARCHIVE_URL"
          echo "$ARCHIVE_SHA256  release.tar.gz" | sha256sum --check --strict
          mkdir release && tar --extract --file release.tar.gz --directory release --strip-components 1
          echo "$PWD/release/bin" >> "$GITHUB_PATH"
      # It fails the check if a chain would stop being valid.
      - name: Plan
        run: |
          tamp-hsm plan trust.yaml --against served/prod.feed --config config.yaml --impact chains --markdown |
            tee "$RUNNER_TEMP/plan.md" "$GITHUB_STEP_SUMMARY"
      # A fork's token cannot comment. Its plan is in the job's summary.
      - name: Comment
        if: ${{ !cancelled() && !github.event.pull_request.head.repo.fork }}
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.number }}
        run: |
          if [ -s "$RUNNER_TEMP/plan.md" ]; then gh pr comment "$NUMBER" --body-file "$RUNNER_TEMP/plan.md"; fi

  publish:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    environment: prod
    concurrency: publish
    permissions:
      contents: write
    steps:
      # The newest commit, so that a job that is run again cannot bring an old root back.
      - uses: actions/checkout@v4
        with: { ref: main, persist-credentials: false }
      - uses: actions/checkout@v4
        with: { ref: candidate, path: candidate }
      - name: Install
        run: |
          cd "$RUNNER_TEMP"
          curl --fail --silent --show-error --location --output release.tar.gz "$ARCHIVE_URL"
          echo "$ARCHIVE_SHA256  release.tar.gz" | sha256sum --check --strict
          mkdir release && tar --extract --file release.tar.gz --directory release --strip-components 1
          echo "$PWD/release/bin" >> "$GITHUB_PATH"
      - name: Sign
        env:
          PUBLISHER_KEY: ${{ secrets.PUBLISHER_KEY }}
        run: |
          commit=$(git rev-parse HEAD)
          tamp-hsm publish trust.yaml --if-changed --max-removals 5 --why "commit $commit" \
            --key <(printenv PUBLISHER_KEY) --out candidate/prod.feed
          cd candidate
          git diff --quiet || git -c user.name=CI -c user.email=ci@example.invalid commit --message "Sign $commit" prod.feed
          git push origin HEAD:candidate

  serve:
    if: github.event_name == 'workflow_dispatch' || github.event_name == 'schedule'
    runs-on: ubuntu-latest
    environment: prod
    concurrency: serve
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with: { ref: main, persist-credentials: false }
      - uses: actions/checkout@v4
        with: { ref: candidate, path: candidate, persist-credentials: false }
      - uses: actions/checkout@v4
        with: { ref: feed, path: served }
      - name: Install
        run: |
          cd "$RUNNER_TEMP"
          curl --fail --silent --show-error --location --output release.tar.gz "$ARCHIVE_URL"
          echo "$ARCHIVE_SHA256  release.tar.gz" | sha256sum --check --strict
          mkdir release && tar --extract --file release.tar.gz --directory release --strip-components 1
          echo "$PWD/release/bin" >> "$GITHUB_PATH"
      - name: Take the candidate, if stores would and it is newer
        run: |
          in_force() {
            tamp-hsm log "$1" --apex apex.ta --json | jq '[.publications[] | select(.inForce and .feed == "prod") | .number | tonumber] | max // 0'
          }
          next=$(in_force candidate/prod.feed)
          now=$(in_force served/prod.feed)
          if [ "$next" -gt "$now" ]; then cp candidate/prod.feed served/prod.feed; fi
      # Also after a bad candidate, as hosts raise an alarm after a week with no heartbeat.
      - name: Beat and serve
        if: ${{ !cancelled() }}
        env:
          HEARTBEAT_KEY: ${{ secrets.HEARTBEAT_KEY }}
        run: |
          tamp-hsm publish --heartbeat --key <(printenv HEARTBEAT_KEY) --out served/prod.feed
          cd served
          git diff --quiet || git -c user.name=CI -c user.email=ci@example.invalid commit --message Serve prod.feed
          git push origin HEAD:feed
