# Pushing the tag v<version> publishes that version of both packages. There is no token: each package
# names this workflow as its trusted publisher. It can do so only once it exists, so the first version
# is published by hand, from the artifact `package`.
name: release

on:
  push:
    tags: ['v*']

permissions:
  contents: read

jobs:
  prebuild:
    strategy:
      matrix:
        # An image pins the C library, and with it the oldest system that loads the prebuild.
        include: &targets
          - { target: linux-x64, os: ubuntu-24.04, image: 'node:20-bookworm' }
          - { target: linux-arm64, os: ubuntu-24.04-arm, image: 'node:20-bookworm' }
          - { target: linux-x64-musl, os: ubuntu-24.04, image: 'node:20-alpine' }
          - { target: linux-arm64-musl, os: ubuntu-24.04-arm, image: 'node:20-alpine' }
          - { target: darwin-x64, os: macos-15-intel }
          - { target: darwin-arm64, os: macos-15 }
          - { target: win32-x64, os: windows-2022 }
          - { target: win32-arm64, os: windows-11-arm }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/on-target
        with:
          image: ${{ matrix.image }}
          run: |
            if command -v apk; then apk add g++ make python3; fi
            npm run prebuilds -- --host
      - uses: actions/upload-artifact@v7
        with:
          name: prebuild-${{ matrix.target }}
          path: prebuilds/*/*.node
          if-no-files-found: error

  pack:
    needs: prebuild
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - run: test "$GITHUB_REF_NAME" = "v$(node -p "require('./package.json').version")"
      - uses: actions/download-artifact@v8
        with:
          pattern: prebuild-*
          path: prebuilds
          merge-multiple: true
      - run: npm ci --ignore-scripts
      - run: npm test
      # `npm publish` does not make this check when it is given a tarball.
      - run: npm run prepublishOnly
      # The registry refuses provenance unless the package names the repository that built it.
      - run: |
          for folder in . packages/proper-lockfile; do
            (
              cd "$folder"
              npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
              npm pack --pack-destination "$GITHUB_WORKSPACE"
            )
          done
      - uses: actions/upload-artifact@v7
        with:
          name: package
          path: fs-mutex-*.tgz
          if-no-files-found: error

  try:
    needs: pack
    strategy:
      matrix:
        include: *targets
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: package
      - uses: ./.github/actions/on-target
        with:
          image: ${{ matrix.image }}
          run: |
            mkdir consumer && cd consumer && echo '{}' > package.json
            npm install ../fs-mutex-*.tgz
            cp ../test/package/smoke.js . && node smoke.js
            node -e "require('fs-mutex-proper-lockfile').lockSync('package.json')()"

  publish:
    needs: try
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      id-token: write
    steps:
      - uses: actions/setup-node@v5
        with:
          # Trusted publishing needs npm 11.5.1 or later, which comes with this Node.
          node-version: ^24.5.0
      - uses: actions/download-artifact@v8
        with:
          name: package
      # The second package depends on the first.
      - run: npm publish "./fs-mutex-${GITHUB_REF_NAME#v}.tgz" --provenance --access public
      - run: npm publish ./fs-mutex-proper-lockfile-*.tgz --provenance --access public
