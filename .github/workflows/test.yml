name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 26
      - if: runner.os == 'Linux'
        run: >-
          sudo apt-get update &&
          sudo apt-get install -y liburing-dev libfuse3-dev fuse3 musl-tools acl attr
          gcc-mingw-w64-x86-64 gcc-aarch64-linux-gnu libc6-dev-arm64-cross &&
          sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: npm run test:all
        env:
          OVERLAPPED_NODE: node
