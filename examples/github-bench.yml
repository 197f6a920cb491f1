# Copy this to .github/workflows/bench.yml. It measures a pull request and its base on the same runner, and fails on
# a real slowdown.
name: bench
on: pull_request
permissions:
  contents: read
jobs:
  bench:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.event.pull_request.base.sha }}
      - run: cargo build --release --locked && cp target/release/tickline "$RUNNER_TEMP/base"
      - uses: actions/checkout@v4
        with:
          clean: false
      - run: cargo build --release --locked
      - run: sudo sysctl -w net.core.rmem_max=4194304
      - run: '"$RUNNER_TEMP/base" bench --rounds 80 --json base.json'
      - run: target/release/tickline bench --baseline base.json --json head.json
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: bench
          path: |
            base.json
            head.json
