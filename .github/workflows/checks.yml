name: Checks

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # `.ci/run` installs Debian's packages, and the Ray tests make a network namespace.
    container:
      image: rust:1-bookworm
      options: --privileged
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install --yes python3-dev python3-venv nodejs
      - run: rustup component add clippy rustfmt
      - run: bash .ci/run
