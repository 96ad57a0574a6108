name: Thorough checks

on:
  push:
    tags: ["v*"]
  schedule:
    - cron: "0 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.command }}
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - command: .ci/sanitize
          - command: .ci/core address
          - command: .ci/core thread
          - command: .ci/core aarch64
            packages: g++-aarch64-linux-gnu qemu-user
          - command: .ci/release
            packages: clang qemu-user
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/release installs from a clone of this checkout.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - if: matrix.packages
        run: sudo apt-get update && sudo apt-get install --yes ${{ matrix.packages }}
      - run: ${{ matrix.command }}
