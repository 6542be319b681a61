# Four machines work through one list, and together keep to one limit.
# THROTTLE_GIT_URL is where you keep throttle's repository. The Redis must be one that all four can reach: a
# service container would give each machine a Redis of its own.
name: sync
on: workflow_dispatch

jobs:
  sync:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    env:
      THROTTLE_STORE: ${{ secrets.REDIS_URL }}
      THROTTLE_NAME: partner-api
      THROTTLE_LIMIT: 600/min
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - name: Install throttle
        env:
          SOURCE: ${{ vars.THROTTLE_GIT_URL }}
        run: |
          npm install --prefix "$RUNNER_TEMP/throttle" "git+$SOURCE"
          echo "$RUNNER_TEMP/throttle/node_modules/.bin" >> "$GITHUB_PATH"
      - name: Sync
        env:
          SHARD: ${{ matrix.shard }}/4
        run: |
          throttle fetch --store "${THROTTLE_STORE:?the REDIS_URL secret is not set}" --shard "$SHARD" --json urls.txt > results.jsonl
          throttle status
