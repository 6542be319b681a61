# Four machines work through one list, and share one rate limit.
# Set THROTTLE_GIT_URL to the URL of your copy of throttle's repository, and REDIS_URL to a Redis server that all four
# machines can reach. A service container won't do, because each machine would get a Redis of its own.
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
