name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: debian:12
      # The tests make network namespaces, and `make platforms` enters other systems' roots.
      options: --privileged --init --shm-size=1g
    steps:
      - name: Install Python, make and git
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends ca-certificates g++ git make procps python3-dev python3-venv
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: bash .ci/run
      - run: make sionna
