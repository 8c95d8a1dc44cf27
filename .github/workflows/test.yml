name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  FS_MUTEX_WERROR: '1'

jobs:
  suite:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2022]
        node: [20, 22, 24, 26]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: ${{ matrix.node }}
      - run: npm ci
      - run: npm test

  alpine:
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24, 26]
    runs-on: ubuntu-24.04
    # Without an init process, killed children would stay behind as zombies.
    container:
      image: node:${{ matrix.node }}-alpine
      options: --init
    timeout-minutes: 20
    steps:
      - run: apk add g++ make python3 py3-filelock flock
      - uses: actions/checkout@v5
      - run: npm ci
      - run: npm test

  builds:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 20
      - run: npm ci --ignore-scripts
      - run: npm run test:builds

  # Lint, Wine, NFS, sanitizers, installs and the rest, on the Debian that they are written for.
  everything:
    runs-on: ubuntu-24.04
    container:
      image: node:20-bookworm
      options: --init --device /dev/fuse --cap-add SYS_ADMIN --security-opt apparmor=unconfined
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          # The compatibility guard builds the released commits.
          fetch-depth: 0
      # The checkout belongs to the runner's user, and the container's is root.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v3
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: bash .ci/run
